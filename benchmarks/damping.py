"""How often the iterated smoother converges on the growth model, plain and damped."""

import warnings

import numpy as np

import sqrtslr as ss

TRACKS, STEPS = 1000, 50


def grow(x, k):
    return 0.9 * x + 10 * x / (1 + x**2) + 8 * np.cos(1.2 * k)[..., None]


def main():
    warnings.simplefilter("ignore", ss.ConvergenceWarning)
    print("| y | plain | damped | converged both ways, to another point |\n|---|---|---|---|")
    for power, name in ((3, "x³/20"), (2, "x²/20")):
        model = ss.Model(
            ss.Gaussian(5, cov=4),
            ss.Conditional(grow, std=1, vectorized=True),
            ss.Conditional(lambda x, power=power: x**power / 20, std=1, vectorized=True),
        )
        inputs = {"k": np.arange(STEPS)}
        y = ss.simulate(model, STEPS, size=TRACKS, inputs=inputs, rng=0)[1]
        options = {"inputs": inputs, "rule": ss.rules.GaussHermite(3), "iterations": 100}
        plain, damped = (ss.iterated_smooth(model, y, damping=d, **options) for d in (False, True))
        apart = (np.abs(plain.mean - damped.mean) > 0.05 * plain.std).any(axis=(1, 2))
        moved = (apart & plain.converged & damped.converged).sum()
        print(f"| {name} | {plain.converged.sum()} | {damped.converged.sum()} | {moved} |")


if __name__ == "__main__":
    main()
