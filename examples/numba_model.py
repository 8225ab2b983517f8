"""Write a model in Numba, so that it runs with no interpreter, and fit its parameters."""

from functools import partial

import numba
import numpy as np

import sqrtslr as ss

DT = 0.05


# A function takes one state: here a pendulum's angle and its rate. Parameters follow it.
@numba.njit
def swing(x, length, friction):
    rate = x[1] - DT * (9.81 / length * np.sin(x[0]) + friction * x[1])
    return x[0] + DT * rate, rate


def build(params):
    length, friction = params
    # Numba compiles `swing` once. Values given by `partial` can change at no cost.
    move = partial(swing, length=length, friction=friction)
    return ss.Model(
        prior=ss.Gaussian([1.0, 0.0], std=0.1),
        transition=ss.Conditional(move, std=[0, 0.02]),  # gusts disturb the rate
        observation=ss.models.position(std=0.05, components=[0]),  # a camera sees the angle
    )


# Eight experiments make a batch: y has shape (8, 100, 1).
truth, y = ss.simulate(build([1.5, 0.3]), 100, size=8, rng=0)

fitted = ss.fit(build, [1.0, 0.1], y, bounds=[(0.1, 10), (0, None)])
for name, value, error in zip(("length", "friction"), fitted.params, fitted.std, strict=True):
    print(f"{name}: {value:.3f} +/- {error:.3f}")

# With the truth at hand, NEES checks the whole state. Its mean should be near 2, the state's size.
nees = ss.diagnostics.nees(ss.smooth(fitted.model, y), truth)
print(nees)
