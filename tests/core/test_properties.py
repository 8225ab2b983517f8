"""What must hold for any size, rank, scale and pattern of gaps."""

import os

import numpy as np
from any_rank import as_covariances, exact_answer, in_basis, random_case
from every_way import SERIES, assert_every_way, rules
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st
from problems import assert_same, random_nonlinear

import sqrtslr as ss

# Set SQRTSLR_EXAMPLES to search for longer.
seeded = settings(
    max_examples=int(os.environ.get("SQRTSLR_EXAMPLES", 25)),
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],  # a seed does not shrink, and trying takes minutes
    suppress_health_check=list(HealthCheck),
)
TOLERANCE = {"float64": 1e-7, "float32": 2e-3}

ALONE = st.none()
seeds = st.integers(0, 2**32)
dtypes = st.sampled_from(list(TOLERANCE))
backends = st.sampled_from(["native", "lapack"])
estimators = st.sampled_from([name for name, (kind, _) in SERIES.items() if kind])
rule_names = st.sampled_from(list(rules(1)))
gaps = st.sampled_from([0, 0.2, 0.7])


@st.composite
def linear(draw):
    """A problem of any ranks, and its answer."""
    n, m = draw(st.integers(1, 5)), draw(st.integers(1, 4))
    ranks = [size - draw(st.integers(0, size)) for size in (n, n, m)]
    shape = draw(st.integers(1, 6)), draw(gaps), draw(st.booleans()), draw(st.booleans())
    case = random_case(draw(seeds), n, m, ranks, *shape)
    expected = exact_answer(case)
    # A fixed tolerance needs a problem that is singular or well conditioned, not in between.
    assume(expected["least"] > 0.2)
    return case, expected


@st.composite
def nonlinear(draw, tracks=ALONE):
    """A function that runs some estimator on a random model, and measurements for it."""
    n, m, steps = draw(st.integers(1, 10)), draw(st.integers(1, 10)), draw(st.integers(1, 9))
    name, seed = draw(rule_names), draw(seeds)
    assume(name != "hermite" or n < 5)
    features = {"vectorized": True, "predict_first": draw(st.booleans())}
    features["varying_noise"] = draw(st.booleans()) and name != "unscented"
    model, _ = random_nonlinear(seed, n, m, **features)
    options = {"inputs": {"push": 0.1}, "rule": rules(n)[name]}
    y = ss.simulate(model, steps, size=draw(tracks), inputs={"push": 0.1}, rng=seed)[1]
    y[np.random.default_rng(seed).random(y.shape) < draw(gaps)] = np.nan
    estimator = SERIES[draw(estimators)][1]
    return lambda y, **more: estimator(model, y, **options, **more), y


def assert_tracks_alone(run, y, tol):
    together = run(y)
    for track, rows in enumerate(y):
        alone = run(rows)
        for name in ("mean", "cov", "log_likelihood", "innovations", "nis"):
            found, expected = getattr(together, name)[track], getattr(alone, name)
            np.testing.assert_allclose(found, expected, rtol=tol, atol=tol, err_msg=name)


@seeded
@given(linear(), dtypes, backends, st.booleans())
def test_every_rule_and_every_pass_gives_the_kalman_answer(problem, dtype, backend, squared):
    case, expected = problem
    case = as_covariances(case) if squared else case
    assert_every_way(case, dtype, backend, TOLERANCE[dtype], expected)


@seeded
@given(linear(), dtypes, backends, seeds)
def test_new_units_rescale_the_result(problem, dtype, backend, seed):
    case, expected = problem
    rng, most = np.random.default_rng(seed), float(np.finfo(dtype).max)
    state, measured = (most ** rng.uniform(-0.4, 0.4, size) for size in np.shape(case.h)[::-1])
    total = expected["log_likelihood"] - (expected["used"] @ np.log(measured)).sum()
    case = in_basis(case, np.diag(state), measured)
    expected = expected | {"log_likelihood": total}
    assert_every_way(case, dtype, backend, TOLERANCE[dtype], expected, units=state)


@seeded
@given(nonlinear(), dtypes)
def test_the_backends_agree(problem, dtype):
    run, y = problem
    native, lapack = (run(y, dtype=dtype, backend=name) for name in ("native", "lapack"))
    assert_same(native, lapack, TOLERANCE[dtype])


@seeded
@given(nonlinear(tracks=st.integers(1, 20)), dtypes, backends)
def test_a_nonlinear_batch_equals_its_tracks(problem, dtype, backend):
    run, y = problem
    assert_tracks_alone(lambda y: run(y, dtype=dtype, backend=backend), y, TOLERANCE[dtype])


@seeded
@given(linear(), st.integers(1, 40), estimators, dtypes, st.integers(1, 3))
def test_a_singular_batch_equals_its_tracks(problem, tracks, name, dtype, workers):
    """Each track loses its last rows from a different place on, so ranks differ across lanes."""
    model, rows = problem[0].model(), problem[0].rows
    kept = np.arange(tracks)[:, None, None] % (rows.size + 1)
    y = np.where(np.arange(rows.size).reshape(rows.shape) < kept, rows, np.nan)
    estimator = SERIES[name][1]
    assert_tracks_alone(
        lambda y: estimator(model, y, dtype=dtype, workers=workers), y, TOLERANCE[dtype]
    )
