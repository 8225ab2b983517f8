"""Textbook covariance-form estimators in NumPy, sharing no code with the package."""

import itertools
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from scipy.stats import multivariate_normal


def spherical_radial(n):
    """Nodes, weights for the mean, and weights for the covariance."""
    weights = np.full(2 * n, 0.5 / n)
    return np.sqrt(n) * np.vstack([np.eye(n), -np.eye(n)]), weights, weights


def gauss_hermite(n, order):
    x, w = np.polynomial.hermite.hermgauss(order)
    nodes = np.sqrt(2) * np.array(list(itertools.product(x, repeat=n)))
    weights = np.prod(list(itertools.product(w / np.sqrt(np.pi), repeat=n)), axis=1)
    return nodes, weights, weights


def unscented(n, alpha, beta, kappa):
    spread = alpha**2 * (n + kappa)
    nodes = np.sqrt(spread) * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)])
    weights = np.r_[1 - n / spread, np.full(2 * n, 0.5 / spread)]
    return nodes, weights, weights + np.r_[1 - alpha**2 + beta, np.zeros(2 * n)]


def regress(function, noise, mean, cov, rule):
    """Slope, offset and residual covariance. `noise` is a covariance or a function giving one."""
    nodes, mean_weights, cov_weights = rule
    steps = nodes @ np.linalg.cholesky(cov).T
    values = np.array([np.atleast_1d(function(mean + step)) for step in steps])
    centre = mean_weights @ values
    spread = values - centre
    slope = np.linalg.solve(cov, (steps.T * cov_weights) @ spread).T
    if callable(noise):
        noise = sum(w * noise(mean + step) for w, step in zip(mean_weights, steps, strict=True))
    residual = noise + (spread.T * cov_weights) @ spread - slope @ cov @ slope.T
    return slope, centre - slope @ mean, residual


@dataclass
class Problem:
    """f and h take (x, row). Q and R are covariances, or functions of (x, row)."""

    mean: np.ndarray
    cov: np.ndarray
    f: object
    Q: object
    h: object
    R: object
    predict_first: bool = True

    def linearise(self, function, noise, row, about, rule):
        fixed = (lambda x: noise(x, row)) if callable(noise) else noise
        return regress(lambda x: function(x, row), fixed, *about, rule)


def one_pass(problem, y, rule, about=None, update_iterations=1):
    """Filter and smooth. `about` and the smoothed list begin with the prior's time."""
    first = int(problem.predict_first)
    state = problem.mean, problem.cov
    filtered, links, nis, total = [state] * first, [], [], 0.0
    for row, measured in enumerate(y):
        slot = row + first
        if slot:
            where = about[slot - 1] if about else state
            F, b, Q = problem.linearise(problem.f, problem.Q, row, where, rule)
            predicted = F @ state[0] + b, F @ state[1] @ F.T + Q
            links.append((np.linalg.solve(predicted[1], F @ state[1]).T, predicted))
            state = predicted
        seen = ~np.isnan(measured)
        nis.append(np.nan)
        if seen.any():
            mean, cov = state
            for iteration in range(1 if about else update_iterations):
                where = about[slot] if about else state
                H, b, R = problem.linearise(problem.h, problem.R, row, where, rule)
                H, R = H[seen], R[np.ix_(seen, seen)]
                innovation, S = measured[seen] - H @ mean - b[seen], H @ cov @ H.T + R
                gain = np.linalg.solve(S, H @ cov).T
                state = mean + gain @ innovation, cov - gain @ S @ gain.T
                if not iteration:  # Later ones depend on the measurement, and so give no density.
                    total += multivariate_normal.logpdf(innovation, cov=S)
                    nis[-1] = innovation @ np.linalg.solve(S, innovation)
        filtered.append(state)
    smoothed = [filtered[-1]]
    for (mean, cov), (gain, predicted) in zip(filtered[-2::-1], links[::-1], strict=True):
        later = smoothed[0]
        smoothed.insert(
            0,
            (
                mean + gain @ (later[0] - predicted[0]),
                cov + gain @ (later[1] - predicted[1]) @ gain.T,
            ),
        )
    return filtered[first:], smoothed, total, np.array(nis)


def _result(states, total, nis, initial=None):
    mean, cov = (np.array(part) for part in zip(*states, strict=True))
    return SimpleNamespace(mean=mean, cov=cov, log_likelihood=total, nis=nis, initial=initial)


def filter(problem, y, rule, update_iterations=1):
    filtered, _, total, nis = one_pass(problem, y, rule, None, update_iterations)
    return _result(filtered, total, nis)


def smooth(problem, y, rule, passes=1):
    smoothed = None
    for _ in range(passes):
        _, smoothed, total, nis = one_pass(problem, y, rule, smoothed)
    return _result(smoothed[int(problem.predict_first) :], total, nis, smoothed[0])


def joint_posterior(mean, cov, F, Q, H, R, y):
    """All T states of a linear model at once, by conditioning their joint Gaussian on y.

    The prior is one step before row 0. Returns the mean (T, n), the covariance (T n, T n) and
    the log-likelihood.
    """
    steps, n = len(y), len(mean)
    mixing, rows = np.eye(n, n * (steps + 1)), []
    for row in range(steps):
        mixing = F @ mixing + np.eye(n, n * (steps + 1), n * (row + 1))
        rows.append(mixing)
    mixing = np.vstack(rows)
    sources = np.kron(np.eye(steps + 1), Q)
    sources[:n, :n] = cov
    centre, joint = mixing[:, :n] @ mean, mixing @ sources @ mixing.T
    seen = ~np.isnan(y.ravel())
    sensing = np.kron(np.eye(steps), H)[seen]
    S = sensing @ joint @ sensing.T + np.kron(np.eye(steps), R)[np.ix_(seen, seen)]
    innovation = y.ravel()[seen] - sensing @ centre
    gain = np.linalg.solve(S, sensing @ joint).T
    return (
        (centre + gain @ innovation).reshape(steps, n),
        joint - gain @ S @ gain.T,
        multivariate_normal.logpdf(innovation, cov=S),
    )
