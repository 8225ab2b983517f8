"""Student's t sensors in covariance form, sharing no code with the package."""

from types import SimpleNamespace

import numpy as np
import oracle
from scipy.linalg import block_diag, eigh
from scipy.special import logsumexp
from scipy.stats import gamma, multivariate_normal, norm

REWEIGHTINGS, FAINT_SHARE = 8, 0.02


def given_weights(innovation, signal, noise, dof):
    """A grid of weights, and the logarithm of each one's joint probability with the innovation."""
    step = min(0.1, 0.3 / np.sqrt(dof))
    weights = np.exp(step * np.arange(-900, 100))
    S = signal + noise / weights[:, None, None]
    squares = np.linalg.solve(S, innovation[None, :, None])[..., 0] @ innovation
    logs = gamma.logpdf(weights, dof / 2, scale=2 / dof) + np.log(step * weights)
    return weights, logs - (squares + np.linalg.slogdet(2 * np.pi * S)[1]) / 2


def log_density(innovation, signal, noise, dof):
    """Of a Gaussian signal plus Student's t noise."""
    if not dof:
        return multivariate_normal.logpdf(innovation, cov=signal + noise)
    return logsumexp(given_weights(innovation, signal, noise, dof)[1])


def matched_likelihood(prior, F, Q, sensors, y):
    """Keep the exact mean and covariance after each sensor, which is (H, scale matrix, dof)."""
    (mean, cov), total = prior, 0
    for row in y:
        mean, cov, start = F @ mean, F @ cov @ F.T + Q, 0
        for H, R, dof in sensors:
            innovation, start = row[start : start + len(H)] - H @ mean, start + len(H)
            if np.isnan(innovation).all():
                continue
            weights, logs = given_weights(innovation, H @ cov @ H.T, R, dof)
            chances, total = np.exp(logs - logsumexp(logs)), total + logsumexp(logs)
            gains = cov @ H.T @ np.linalg.inv(H @ cov @ H.T + R / weights[:, None, None])
            moves, gain = gains @ innovation, np.tensordot(chances, gains, 1)
            scatter = np.cov(moves.T, aweights=chances, bias=True)
            mean, cov = mean + chances @ moves, cov - gain @ H @ cov + scatter
    return total


def corrections(residual, spread, rest, R, weights, owner, sensors):
    """Each sensor's true density over its weighted Gaussian one, under its cavity."""
    noise, total = R / weights, 0
    share = noise @ np.linalg.inv(noise + rest)
    mean, cov = share @ residual, noise - share @ noise + share @ spread @ share.T
    for k in np.unique(owner):
        own = np.ix_(owner == k, owner == k)
        kept, axes = eigh(cov[own], noise[own])
        fading = np.clip((1 - kept) / FAINT_SHARE, 0, 1) ** 2
        axes, kept, fading = axes[:, kept < 1], kept[kept < 1], fading[kept < 1]
        if sensors[k][1] and len(kept):
            place, variances = axes.T @ mean[owner == k] / (1 - kept), 1 / (fading - fading * kept)
            scale = weights[owner == k][0] * np.eye(len(kept))
            total += log_density(place, np.diag(variances - 1), scale, sensors[k][1])
            total -= norm.logpdf(place, scale=np.sqrt(variances)).sum()
    return total


def update(mean, cov, y, h, sensors, rule, about=None):
    """`sensors` lists each one's (scale matrix, dof or None). The weights come from `about`."""
    seen = ~np.isnan(y)
    owner = np.repeat(range(len(sensors)), [len(R) for R, _ in sensors])[seen]
    R = block_diag(*[R for R, _ in sensors])[np.ix_(seen, seen)]
    A, offset, rest = oracle.regress(lambda x: h(x)[seen], 0, *(about or (mean, cov)), rule)
    innovation, signal = y[seen] - A @ mean - offset, A @ cov @ A.T + rest

    def weights_under(error, spread):
        weights = np.ones(len(error))
        for k, (_, dof) in enumerate(sensors):
            own = np.ix_(owner == k, owner == k)
            if dof and (owner == k).any():
                square = np.trace(np.linalg.solve(R[own], (np.outer(error, error) + spread)[own]))
                weights[owner == k] = (dof + (owner == k).sum()) / (dof + square)
        return weights

    weights = np.ones(len(owner))
    if about:
        weights = weights_under(y[seen] - A @ about[0] - offset, A @ about[1] @ A.T + rest)
    for _ in range(0 if about else REWEIGHTINGS):
        noise = R / weights
        share = noise @ np.linalg.inv(signal + noise)
        weights = weights_under(share @ innovation, noise - share @ noise)

    total = 0
    if about:
        residual, spread = y[seen] - A @ about[0] - offset, A @ about[1] @ A.T
        total = multivariate_normal.logpdf(innovation, cov=signal + R / weights)
        total += corrections(residual, spread, rest, R, weights, owner, sensors)
    else:
        for k in np.unique(owner):
            S = signal + R / np.where(owner < k, weights, 1)
            before, own = owner < k, owner == k
            gain = S[np.ix_(own, before)] @ np.linalg.inv(S[np.ix_(before, before)])
            place, scale = (
                gain @ innovation[before],
                S[np.ix_(own, own)] - gain @ S[np.ix_(before, own)],
            )
            dof = sensors[k][1]
            noise = R[np.ix_(own, own)]
            total += log_density(innovation[own] - place, scale - noise, noise, dof)
    gain = cov @ A.T @ np.linalg.inv(signal + R / weights)
    shown = np.full(len(y), np.nan)
    shown[seen] = weights
    nis = innovation @ np.linalg.solve(signal + R, innovation)
    return mean + gain @ innovation, cov - gain @ A @ cov, shown, nis, total


def run(prior, F, Q, h, sensors, y, rule, passes=0):
    """The filter if there are no `passes`, and else the iterated smoother."""
    smoothed = [None] * len(y)
    for _ in range(max(1, passes)):
        (mean, cov), rows = prior, []
        for row, about in zip(y, smoothed, strict=True):
            mean, cov = F @ mean, F @ cov @ F.T + Q
            scores = np.full(len(row), np.nan), np.nan, 0
            if not np.isnan(row).all():
                mean, cov, *scores = update(mean, cov, row, h, sensors, rule, about)
            rows.append((mean, cov, *scores))
        smoothed = [rows[-1][:2]]
        for mean, cov, *_ in rows[-2::-1]:
            predicted = F @ cov @ F.T + Q
            gain, (later, spread) = cov @ F.T @ np.linalg.inv(predicted), smoothed[0]
            moved = mean + gain @ (later - F @ mean), cov + gain @ (spread - predicted) @ gain.T
            smoothed.insert(0, moved)
    means, covs, weights, nis, totals = map(np.array, zip(*rows, strict=True))
    if passes:
        means, covs = map(np.array, zip(*smoothed, strict=True))
    return SimpleNamespace(
        mean=means, cov=covs, weights=weights, nis=nis, log_likelihood=totals.sum()
    )
