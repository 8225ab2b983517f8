"""Damping on the growth model, where plain iteration often cycles."""

import numpy as np
import pytest

import sqrtslr as ss

INPUTS = {"k": np.arange(1.0, 51)}
OPTIONS = {"inputs": INPUTS, "rule": ss.rules.GaussHermite(3)}


def grow(x, k):
    return 0.9 * x + 10 * x / (1 + x**2) + 8 * np.cos(1.2 * np.asarray(k))[..., None]


def growth_model(power):
    return ss.Model(
        ss.Gaussian(5, cov=4),
        ss.Conditional(grow, std=1, vectorized=True),
        ss.Conditional(lambda x: x**power / 20, std=1, vectorized=True),
    )


@pytest.mark.filterwarnings("ignore::sqrtslr.ConvergenceWarning")
@pytest.mark.parametrize(("power", "dtype"), [(3, "float64"), (3, "float32"), (2, "float64")])
def test_damping_converges_and_keeps_the_fixed_points(power, dtype):
    model, options = growth_model(power), {"dtype": dtype, **OPTIONS}
    y = ss.simulate(model, 50, size=100, inputs=INPUTS, rng=1)[1]
    with pytest.warns(ss.ConvergenceWarning, match="of 100 tracks did not converge.*damping=True"):
        plain = ss.iterated_smooth(model, y, iterations=100, **options)
    damped = ss.iterated_smooth(model, y, iterations=100, damping=True, **options)
    assert 0 < plain.converged.sum() < 70
    assert damped.converged.sum() >= 98
    assert damped.converged[plain.converged].all()
    assert (np.abs(damped.mean - plain.mean) / plain.std)[plain.converged].max() < 0.02

    # A short step must not pass for convergence: an undamped pass stays where damping stopped.
    again = ss.iterated_smooth(model, y, iterations=1, tol=0, init=damped, **options)
    assert (np.abs(again.mean - damped.mean) / damped.std)[damped.converged].max() < 0.05


def test_a_damped_track_does_not_depend_on_its_batch(backend):
    model, options = growth_model(3), {"iterations": 100, "damping": True, **OPTIONS}
    y = ss.simulate(model, 50, size=4, inputs=INPUTS, rng=0)[1]
    batch = ss.iterated_smooth(model, y, backend=backend, **options)
    alone = ss.iterated_smooth(model, y[3], **options)
    assert batch.iterations[3] == alone.iterations > 10
    np.testing.assert_allclose(batch.mean[3], alone.mean, atol=1e-6)
