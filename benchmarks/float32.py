"""How often float32 is wrong with no warning, and how often it warns though right.

Prints the counts of docs/numerics.md. Each random problem is run in float32, and compared with
float64 on the same measurements.
"""

import argparse
import functools
import warnings
from collections import Counter
from typing import NamedTuple

import numba
import numpy as np
from scipy.linalg import expm

import sqrtslr as ss

GOOD, BAD = 0.05, 0.5  # posterior standard deviations
ESTIMATORS = {
    "filter": ss.filter,
    "iterated updates": functools.partial(ss.filter, update_iterations=3),
    "smooth": ss.smooth,
    "iterated": functools.partial(ss.iterated_smooth, iterations=3, tol=0),
}
RULES = {
    "spherical": ss.rules.SphericalRadial(),
    "unscented": ss.rules.Unscented(0.1, 2, 0),
    "hermite": ss.rules.GaussHermite(2),
    "taylor": ss.rules.Taylor(),
}


class Trial(NamedTuple):
    model: ss.Model
    exact: ss.Model  # the same, as matrices if it is linear
    y: np.ndarray
    seen: np.ndarray | None  # the directions that are measured
    rule: str
    estimator: str


@numba.njit
def affine(x, matrix, offset):
    out = np.empty(len(offset), x.dtype)
    for i in range(len(offset)):
        total = x.dtype.type(offset[i])
        for j in range(len(x)):
            total += x.dtype.type(matrix[i, j]) * x[j]
        out[i] = total
    return out


def decades(rng, low, high):
    return 10 ** rng.uniform(low, high)


def mixing(rng, size):
    """A factor with no axis or symmetry of its own."""
    return np.linalg.qr(rng.standard_normal((size, size)))[0] * rng.uniform(0.3, 1, size)


def dynamics(rng, n, rate):
    """A walk, a chain of integrators, a rotation or a decay; the chain perhaps off the axes."""
    kind, A = rng.integers(5), rng.standard_normal((n, n)) / np.sqrt(n)
    chain = expm(rate * np.diag(np.arange(1, n) % 2, 1))
    basis = mixing(rng, n)
    return (
        np.eye(n),
        chain,
        basis @ chain @ np.linalg.inv(basis),
        expm(rate * (A - A.T)),
        expm(rate * (A - A.T - 0.3 * A @ A.T)),
    )[kind]


def linear(rng, form, rows, prior, far, process):
    """The sensor's noise is of order one, and the other scales are given."""
    n, m = rng.integers(1, 6), rng.integers(1, 4)
    F = dynamics(rng, n, decades(rng, -2, 0))
    H = rng.standard_normal((m, n)) if rng.random() < 0.7 else np.eye(n)[rng.integers(n, size=m)]
    offset = rng.standard_normal(m) * decades(rng, 0, 6) * (rng.random() < 0.2)
    centre = far * rng.standard_normal(n) * np.where(rng.random(n) < 0.7, 1, 1 / far)
    P = prior * (mixing(rng, n) if rng.random() < 0.5 else np.diag(rng.uniform(0.3, 1, n)))
    noises = {"factor": process * mixing(rng, n)}, {"factor": mixing(rng, m)}
    parts = list(zip((F, H), (np.zeros(n), offset), noises, strict=True))
    maps = [ss.Affine(matrix, shift, **noise) for matrix, shift, noise in parts]
    first = {"predict_first": bool(rng.integers(2))}
    exact = model = ss.Model(ss.Gaussian(centre, factor=P), *maps, **first)
    # A vague prior is seldom as wrong as it allows.
    truth = ss.Gaussian(centre, factor=P * min(1, decades(rng, 0, 4) / prior))
    y = ss.simulate(ss.Model(truth, *maps, **first), rows, rng=rng)[1]
    y[rng.random(y.shape) < rng.choice([0, 0.3])] = np.nan
    if form == "functions":
        maps = [
            ss.Conditional(functools.partial(affine, matrix=matrix, offset=shift), **noise)
            for matrix, shift, noise in parts
        ]
        model = ss.Model(exact.prior, *maps, **first)
    return Trial(model, exact, y, H, rng.choice(list(RULES)), rng.choice(list(ESTIMATORS)))


def short(rng, form):
    prior = decades(rng, -1, 8 if rng.random() < 0.5 else 2)
    far = decades(rng, 0, 7 if rng.random() < 0.5 else 2)
    process = decades(rng, -4, 2) * (rng.random() < 0.85)
    return linear(rng, form, rng.integers(1, 60), prior, far, process)


def long(rng, form):
    process = decades(rng, -7, 0) * (rng.random() < 0.8)
    rows = int(decades(rng, 3, 5.3))
    return linear(rng, form, rows, decades(rng, 0, 3), decades(rng, 0, 4), process)


def radar(rng, form):
    place = rng.standard_normal(2) * decades(rng, 2, 7)
    sharp = decades(rng, -3, 0)
    model = ss.Model(
        ss.Gaussian([*place + 3000, 100, 30, -0.05], std=[30, 20, 3, 2, 0.01]),
        ss.models.coordinated_turn(decades(rng, -2, 0), decades(rng, -4, -2), dt=1.0),
        ss.models.range_bearing(10 * sharp, 0.003 * sharp, sensor=place),
    )
    y = ss.simulate(model, rng.integers(10, 300), rng=rng)[1]
    rule = rng.choice([name for name in RULES if name != "unscented"])  # it cannot average a noise
    return Trial(model, model, y, None, rule, rng.choice(list(ESTIMATORS)))


FAMILIES = {
    ("1 to 60 rows", "matrices"): (short, 2000),
    ("1 to 60 rows", "functions"): (short, 2000),
    ("1,000 to 200,000 rows", "matrices"): (long, 200),
    ("1,000 to 200,000 rows", "functions"): (long, 200),
    ("a radar, 10 to 300 rows", "ready models"): (radar, 500),
}


def error_of(found, expected, seen):
    """The worst error of a mean or a deviation, of a component or a measured direction."""
    directions = np.vstack([np.eye(found.mean.shape[-1]), *([] if seen is None else [seen])])
    own, std = (
        np.linalg.norm(directions @ r.chol.astype(float), axis=-1) for r in (found, expected)
    )
    off = np.maximum(np.abs((found.mean - expected.mean) @ directions.T), np.abs(own - std))
    return np.max(off / np.maximum(std, 1e-30))  # A decaying mode leaves float32's range.


def outcome(trial, backend):
    """The error in float32, and its warning if any; or None if float64 has doubts of its own."""
    y, run = trial.y.astype(np.float32), ESTIMATORS[trial.estimator]
    run = functools.partial(run, rule=RULES[trial.rule])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        expected = run(trial.exact, y, dtype="float64")
        if caught:
            return None
        try:
            found = run(trial.model, y, dtype="float32", backend=backend)
        except ss.NumericalError as error:
            return np.inf, str(error)
    return error_of(found, expected, trial.seen), str(caught[0].message) if caught else None


def trials(family, count, seed=0):
    build = FAMILIES[family][0]
    for k in range(count):
        yield build(np.random.default_rng([seed, k]), family[1])


def counts(family, count, backend, seed=0):
    found = Counter()
    for trial in trials(family, count, seed):
        if result := outcome(trial, backend):
            error, warned = result[0], result[1] is not None
            found["runs"] += 1
            found["wrong"] += error > GOOD
            found["silent"] += error > GOOD and not warned
            found["badly"] += error > BAD and not warned
            found["good"] += error <= GOOD
            found["needless"] += error <= GOOD and warned
            found["very good"] += error <= GOOD / 50
            found["very needless"] += error <= GOOD / 50 and warned
            found["worst"] = max(found["worst"], 0 if warned else error)
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    chosen = parser.parse_args().seed
    print(
        "| problems | model | backend | over 0.05 | of those, silent | worst silent "
        "| within 0.05, and warned | within 0.001, and warned |\n" + "|---" * 8 + "|"
    )
    for name, (_, size) in FAMILIES.items():
        for kernels in ("native", "lapack"):
            c = counts(name, size, kernels, chosen)
            print(
                f"| {name[0]} | {name[1]} | {kernels} | {c['wrong']} of {c['runs']} "
                f"| {c['silent']} | {c['worst']:.3f} | {c['needless']} of {c['good']} "
                f"| {c['very needless']} of {c['very good']} |",
                flush=True,
            )
