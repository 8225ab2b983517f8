"""Linear problems of any rank, and their exact answers."""

import numpy as np
from every_way import Case


def random_case(seed, n, m, ranks, steps=5, gaps=0.2, aligned=False, predict_first=False):
    """Factors of the prior and the two noises have `ranks`; y is drawn from the model.

    If `aligned`, the matrices are sparse, so that whole components are known or noiseless.
    Otherwise the null spaces point anywhere, and are null only up to rounding.
    """
    rng = np.random.default_rng(seed)

    def matrix(rows, columns):
        if aligned:
            return rng.choice([0, 0, 0, 1, 1, -1, 0.5], (rows, columns))
        left, _, right = np.linalg.svd(rng.standard_normal((rows, columns)), full_matrices=False)
        return left * rng.uniform(0.6, 1.1, len(right)) @ right

    P, Q, R = (
        matrix(size, rank) if rank else np.zeros((size, 1))
        for size, rank in zip((n, n, m), ranks, strict=True)
    )
    F, H = matrix(n, n), matrix(m, n)
    if aligned:
        F = np.eye(n) + np.triu(F, 1)
    mean = rng.standard_normal(n) * (rng.random(n) < 0.7)
    x, y = mean + P @ rng.standard_normal(P.shape[1]), []
    for row in range(steps):
        if row or predict_first:
            x = F @ x + Q @ rng.standard_normal(Q.shape[1])
        y.append(H @ x + R @ rng.standard_normal(R.shape[1]))
    y = np.where(rng.random((steps, m)) < gaps, np.nan, y)
    factors = {"P": {"factor": P}, "Q": {"factor": Q}, "R": {"factor": R}}
    return Case(y, mean, f=F, h=H, predict_first=predict_first, **factors)


def as_covariances(case):
    factors = {name: getattr(case, name)["factor"] for name in "PQR"}
    return case.but(**{name: G @ G.T for name, G in factors.items()})


def in_basis(case, state, measured):
    """The same problem for the state `state` x and the measurement `measured` * y."""
    back, measured = np.linalg.inv(state), np.reshape(measured, (-1, 1))
    return case.but(
        y=case.rows * measured.T,
        mean=state @ case.mean,
        f=state @ case.f @ back,
        h=measured * case.h @ back,
        P={"factor": state @ case.P["factor"]},
        Q={"factor": state @ case.Q["factor"]},
        R={"factor": measured * case.R["factor"]},
    )


def exact_answer(case):
    """Solve a case of order 1, given by factors, with no recursion and no triangle.

    Every state and measurement is a row [mean, loadings on independent standard normals].
    Conditioning on one measured component projects its loadings out of every row. One with none
    left is determined already, and is skipped. "used" marks the others, and "least" is the
    smallest deviation among them.
    """
    P, Q, R = (np.array(noise["factor"], float) for noise in (case.P, case.Q, case.R))
    F, H, y = np.array(case.f, float), np.array(case.h, float), case.rows
    (steps, m), n = y.shape, len(case.mean)
    width = 1 + P.shape[1] + steps * (Q.shape[1] + R.shape[1])
    free = iter(np.eye(width))

    def fresh(factor):
        return factor @ np.array([next(free) for _ in factor.T])

    x, table = fresh(np.c_[case.mean, P]), np.zeros((steps, n + m, width))
    for row in range(steps):
        if row or case.predict_first:
            x = F @ x + fresh(Q)
        table[row] = np.vstack([x, H @ x + fresh(R)])

    def moments(rows):
        return rows[..., 0], rows[..., 1:] @ rows[..., 1:].swapaxes(-1, -2)

    filtered, used, total, least = [], np.zeros(y.shape, bool), 0.0, np.inf
    for row in range(steps):
        for i in np.flatnonzero(~np.isnan(y[row])):
            innovation, loadings = y[row, i] - table[row, n + i, 0], table[row, n + i, 1:]
            std = np.linalg.norm(loadings)
            if std > 1e-10:
                step = np.r_[innovation, -loadings] / std
                table += (table[..., 1:] @ loadings / std)[..., None] * step
                total -= 0.5 * step[0] ** 2 + np.log(std * np.sqrt(2 * np.pi))
                used[row, i], least = True, min(least, std)
        filtered.append(table[row, :n].copy())
    return {
        "filtered": moments(np.array(filtered)),
        "smoothed": moments(table[:, :n]),
        "log_likelihood": total,
        "used": used,
        "least": least,
    }
