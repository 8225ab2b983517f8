"""Models with modes in covariance form: the textbook IMM, and the exact sum over all sequences."""

import itertools
from types import SimpleNamespace

import numpy as np
import oracle
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal


def moments(weights, means, covs):
    mean = weights @ means
    spread = means - mean
    return mean, np.tensordot(weights, covs, 1) + (spread.T * weights) @ spread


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
    logs, found = [], []
    for sequence in sequences:
        F, Q, H, R = zip(*(modes[k] for k in sequence), strict=True)
        problem = oracle.Problem(
            mean,
            cov,
            lambda x, row, F=F: F[row] @ x,
            lambda x, row, Q=Q: Q[row],
            lambda x, row, H=H: H[row] @ x,
            lambda x, row, R=R: R[row],
        )
        found.append(oracle.smooth(problem, y, oracle.spherical_radial(len(mean))))
        probability = (start @ switch)[sequence[0]] * switch[sequence[:-1], sequence[1:]].prod()
        logs.append(np.log(probability) + found[-1].log_likelihood)
    weights = softmax(logs)
    means, covs = (np.array([getattr(one, part) for one in found]) for part in ("mean", "cov"))
    return _result(
        (
            *moments(weights, means[:, row], covs[:, row]),
            np.bincount(sequences[:, row], weights),
        )
        for row in range(len(y))
    )
