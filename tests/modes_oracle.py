"""Models with modes in covariance form: the textbook IMM, and the exact sum over all sequences."""

import itertools
from types import SimpleNamespace

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal


def moments(weights, means, covs):
    mean = weights @ means
    spread = means - mean
    return mean, np.tensordot(weights, covs, 1) + (spread.T * weights) @ spread


def turned(matrices):
    return matrices.swapaxes(-1, -2)


def _result(rows, **more):
    mean, cov, modes = (np.array(part) for part in zip(*rows, strict=True))
    return SimpleNamespace(mean=mean, cov=cov, modes=modes, **more)


def imm(problems, switch, start, y, rule):
    """`problems` are the oracle's, one for each mode."""
    means, covs = (np.array([getattr(p, part) for p in problems]) for part in ("mean", "cov"))
    probabilities, rows, total, nis = np.array(start), [], 0.0, np.full(len(y), np.nan)
    for row, measured in enumerate(y):
        if row or problems[0].predict_first:
            joint = probabilities[:, None] * switch
            probabilities = joint.sum(axis=0)
            mixed = [moments(column / column.sum(), means, covs) for column in joint.T]
            for k, (p, (mean, cov)) in enumerate(zip(problems, mixed, strict=True)):
                F, b, Q = p.linearise(p.f, p.Q, row, (mean, cov), rule)
                means[k], covs[k] = F @ mean + b, F @ cov @ F.T + Q
        if (seen := ~np.isnan(measured)).any():
            errors, spreads = [], []
            for k, p in enumerate(problems):
                H, b, R = p.linearise(p.h, p.R, row, (means[k], covs[k]), rule)
                H, R = H[seen], R[np.ix_(seen, seen)]
                errors.append(measured[seen] - H @ means[k] - b[seen])
                spreads.append(S := H @ covs[k] @ H.T + R)
                gain = np.linalg.solve(S, H @ covs[k]).T
                means[k], covs[k] = means[k] + gain @ errors[k], covs[k] - gain @ S @ gain.T
            error, S = moments(probabilities, np.array(errors), np.array(spreads))
            nis[row] = error @ np.linalg.solve(S, error)
            logs = np.log(probabilities) + [
                multivariate_normal.logpdf(e, cov=S) for e, S in zip(errors, spreads, strict=True)
            ]
            probabilities, total = softmax(logs), total + logsumexp(logs)
        rows.append((*moments(probabilities, means, covs), probabilities))
    return _result(rows, log_likelihood=total, nis=nis)


def exact_smoother(mean, cov, modes, switch, start, y):
    """`modes` holds each one's (F, Q, H, R). All K**T sequences are smoothed, and weighed."""
    sequences = np.array(list(itertools.product(range(len(modes)), repeat=len(y))))
    F, Q, H, R = (
        np.array([np.atleast_2d(each) for each in part])[sequences.T]
        for part in zip(*modes, strict=True)
    )
    logs = np.log(
        (start @ switch)[sequences[:, 0]] * switch[sequences[:, :-1], sequences[:, 1:]].prod(axis=1)
    )
    mean, predicted, states = mean[:, None], [], []
    for row, measured in enumerate(y):
        mean, cov = F[row] @ mean, F[row] @ cov @ turned(F[row]) + Q[row]
        predicted.append((mean, cov))
        error, S = measured[:, None] - H[row] @ mean, H[row] @ cov @ turned(H[row]) + R[row]
        square = (turned(error) @ np.linalg.solve(S, error)).ravel()
        logs -= (square + np.linalg.slogdet(S)[1]) / 2
        gain = turned(np.linalg.solve(S, H[row] @ cov))
        mean, cov = mean + gain @ error, cov - gain @ S @ turned(gain)
        states.append((mean, cov))
    for row in reversed(range(1, len(y))):
        (mean, cov), (ahead, spread) = states[row - 1], predicted[row]
        gain = turned(np.linalg.solve(spread, F[row] @ cov))
        mean = mean + gain @ (states[row][0] - ahead)
        states[row - 1] = mean, cov + gain @ (states[row][1] - spread) @ turned(gain)
    weights = softmax(logs)
    means, covs = (np.stack(part, axis=1) for part in zip(*states, strict=True))
    means = means[..., 0]
    return _result(
        (
            *moments(weights, means[:, row], covs[:, row]),
            np.bincount(sequences[:, row], weights),
        )
        for row in range(len(y))
    )
