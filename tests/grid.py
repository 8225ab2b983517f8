"""Exact estimates of one state, x <- rho x + noise, by sums over a grid."""

from types import SimpleNamespace

import numpy as np
from scipy.stats import norm


def run(grid, prior, moves, densities):
    """The `prior` is at row 0. `moves[i, j]` is the density of a step from i to j."""
    step, filtered, total = grid[1] - grid[0], [], 0.0
    for row, density in enumerate(densities):
        joint = (filtered[-1] @ moves if row else prior) * density * step
        total += np.log(joint.sum())
        filtered.append(joint / joint.sum())
    return SimpleNamespace(log_likelihood=total, filtered=filtered)


def smooth(grid, prior, moves, densities):
    found = run(grid, prior, moves, densities)
    later, marginals = np.ones(len(grid)), []
    for filtered, density in zip(found.filtered[::-1], densities[::-1], strict=True):
        marginals.insert(0, filtered * later / (filtered @ later))
        later = moves @ (later * density)
        later /= later.max()
    mean = np.array(marginals) @ grid
    std = np.sqrt(np.array(marginals) @ grid**2 - mean**2)
    return SimpleNamespace(log_likelihood=found.log_likelihood, mean=mean, std=std)


def gaussian_moves(grid, rho, std):
    return norm.pdf(grid, rho * grid[:, None], std)


def newton(function, x, steps):
    """Maximise from near the maximum. Returns it and its standard errors."""
    axes = np.diag(steps)
    for _ in range(8):
        slopes = np.array([function(x + a) - function(x - a) for a in axes]) / 2
        bends = np.zeros(axes.shape)
        for i, j in zip(*np.tril_indices(len(x)), strict=True):
            a, b = axes[i], axes[j]
            across = function(x + a - b) + function(x - a + b)
            bends[i, j] = bends[j, i] = (across - function(x + a + b) - function(x - a - b)) / 4
        move = np.linalg.solve(bends, slopes)
        x = x + steps * move
        if move @ slopes < 1e-3:
            return x, steps * np.sqrt(np.diagonal(np.linalg.inv(bends)))
    raise AssertionError("the oracle has not converged")
