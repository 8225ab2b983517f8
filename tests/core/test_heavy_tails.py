"""Sensors with `dof`."""

import pickle
from functools import partial

import c_interface as c
import heavy_oracle
import numpy as np
import oracle
import pytest
from drivers import ESTIMATORS, assert_equal_results
from numpy.testing import assert_allclose
from problems import assert_same, paper_model, random_cov, random_linear, with_gaps
from scipy import stats

import sqrtslr as ss

LAYOUTS = {
    "one": [(2, 4.0)],
    "scalar": [(1, 1.5)],
    "wide": [(7, 5.0)],
    "stack": [(2, 3.0), (1, None), (2, 7.0)],
}
PASSES = {"filter": 0, "smooth": 1, "iterated": 3}


def problem(layout, kind):
    """A model, measurements with outliers and gaps, and the oracle for one track."""
    rng, n = np.random.default_rng(5), 3
    _, (mean, cov, F, Q, _, _) = random_linear(2, n, 1)
    sensors = [(random_cov(rng, size, 0.2), dof) for size, dof in LAYOUTS[layout]]
    matrices = [rng.standard_normal((len(R), n)) for R, _ in sensors]

    def bent(H):
        return lambda x: x @ H.T + (0 if kind == "matrix" else 0.4 * np.cos(x @ H.T))

    forms = {"matrix": lambda H: H, "traced": lambda H: ss.trace(bent(H)), "vectorized": bent}
    parts = [
        ss.Conditional(forms[kind](H), cov=R, dof=dof, vectorized=kind == "vectorized")
        for H, (R, dof) in zip(matrices, sensors, strict=True)
    ]
    prior = ss.Gaussian(mean + 2, cov=cov)
    model = ss.Model(prior, ss.Conditional(F, cov=Q), ss.models.stack(*parts))
    y = ss.simulate(model, 12, size=11, rng=1)[1]
    y[:, 4, 0] += 30
    y[:, 8, -1] -= 8
    h, rule = bent(np.vstack(matrices)), oracle.spherical_radial(n)
    twin = partial(heavy_oracle.run, (mean + 2, cov), F, Q, h, sensors, rule=rule)
    return model, with_gaps(y, 3, 0.15), twin


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", ["matrix", "traced", "vectorized"])
@pytest.mark.parametrize("name", PASSES)
def test_every_estimator_agrees_with_the_oracle(layout, kind, name, dtype, backend, tol):
    model, y, twin = problem(layout, kind)
    run = partial(ESTIMATORS[name], model, dtype=dtype, backend=backend, workers=1)
    batch = run(y)
    for track in 0, 10:
        result, expected = run(y[track]), twin(y[track], passes=PASSES[name])
        assert_same(result, expected, tol)
        assert_allclose(result.weights, expected.weights, rtol=10 * tol)
        assert_allclose(result.nis, expected.nis, rtol=tol, atol=tol)
        assert_equal_results(batch, result, tol, track)
        assert_allclose(batch.weights[track], result.weights, rtol=10 * tol)
        assert result.weights.dtype == dtype
    if name == "filter":
        assert (ss.log_likelihood(model, y, dtype=dtype, backend=backend, workers=1)
                == batch.log_likelihood).all()  # fmt: skip


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_online_filter_is_the_same_and_survives_pickling(layout, dtype, backend, tol):
    model, y, _ = problem(layout, "matrix")
    options = {"dtype": dtype, "backend": backend}
    expected, online = ss.filter(model, y[0], **options), ss.Filter(model, lag=12, **options)
    for row, measurement in enumerate(y[0]):
        online.predict()
        online = pickle.loads(pickle.dumps(online))
        update = pickle.loads(pickle.dumps(online.update(measurement)))
        assert_allclose(update.weights, expected.weights[row], rtol=tol)
        seen = ~np.isnan(measurement)
        if seen.any():
            whitened = np.linalg.solve(update.chol[np.ix_(seen, seen)], update.innovation[seen])
            assert_allclose([update.nis, whitened @ whitened], expected.nis[row], rtol=tol)
    assert_allclose(online.log_likelihood, expected.log_likelihood, rtol=tol)
    assert_allclose(online.smooth().mean, ss.smooth(model, y[0], **options).mean, atol=tol)
    assert_allclose(pickle.loads(pickle.dumps(expected)).weights, expected.weights, rtol=0)


def radar(dof, dtype=np.float64):
    model = paper_model(dtype)
    return ss.Model(model.prior, model.transition, ss.models.range_bearing(10, 0.0031, dof=dof))


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("dof", [1e12, np.inf])
def test_a_very_large_dof_gives_the_gaussian_result(name, dof, backend):
    y = with_gaps(ss.simulate(paper_model(), 30, rng=0)[1], 0)
    run = partial(ESTIMATORS[name], y=y, backend=backend)
    assert_equal_results(run(radar(dof)), run(paper_model()), 1e-7)


def test_a_sensor_without_dof_has_weights_of_one():
    y = with_gaps(ss.simulate(paper_model(), 9, rng=0)[1], 0)
    result = ss.filter(paper_model(), y, dtype="float32")
    assert_allclose(result.weights, np.where(np.isnan(y), np.nan, 1))
    assert result.weights.dtype == np.float32
    assert_allclose(ss.Filter(paper_model()).update([1400, np.nan]).weights, [1, np.nan])


@pytest.mark.parametrize("rule", [None, ss.rules.Taylor(), ss.rules.GaussHermite(3)])
@pytest.mark.parametrize("wild", [1e3, 1e7, 1e30])
def test_a_wild_fix_counts_for_as_little_as_a_gap(wild, rule, dtype, backend):
    y = ss.simulate(paper_model(), 30, rng=2)[1]
    y[:, 1] += 2 * np.pi * (np.arange(30) % 3 - 1)
    gap, y = y.copy(), y.copy()
    gap[14], y[14, 0] = np.nan, y[14, 0] + wild
    run = partial(ss.iterated_smooth, radar(4), rule=rule, dtype=dtype, backend=backend)
    result, expected = run(y), run(gap)
    assert np.abs((result.mean - expected.mean) / expected.std).max() < 0.1
    assert result.weights[14, 0] < 1e-3
    assert np.median(result.weights) > 0.7


@pytest.mark.parametrize("dof", [0.7, 4, 999, 1001, 1e5])
def test_the_likelihood_of_one_row_is_a_t_density_convolved_with_the_prior(dof):
    def total(spread):
        sensor = ss.Conditional([[1.0]], std=4, dof=dof)
        model = ss.Model(ss.Gaussian(1, std=spread), ss.Conditional(1, std=0), sensor)
        return ss.log_likelihood(model, [12])

    x = np.linspace(-40, 40, 801)
    convolved = 0.1 * stats.norm.pdf(x, 1, 3) @ stats.t.pdf(12, dof, x, 4)
    assert total(3) == pytest.approx(np.log(convolved), 1e-10)
    assert total(0) == pytest.approx(stats.t.logpdf(12, dof, 1, 4), 1e-10)


def by_grid(y, step, dof):
    """The exact likelihood of a random walk from N(3, 100^2), seen through noise of unit scale."""
    grid = np.arange(np.nanmin(y) - 20, np.nanmax(y) + 20, 0.2)
    moves = 0.2 * stats.norm.pdf(grid, grid[:, None], step)
    masses, total = 0.2 * stats.norm.pdf(grid, 3, np.hypot(100, step)), 0
    for value in y:
        masses = masses * (1 if np.isnan(value) else stats.t.pdf(value, dof, grid))
        masses, total = moves @ masses / masses.sum(), total + np.log(masses.sum())
    return total


@pytest.mark.parametrize(
    ("step", "dof", "first"), [(0.5, 2, 0), (1, 3, 0), (4, 3, 0), (0.3, 4, 60)]
)
def test_the_iterated_likelihood_is_near_the_exact_one(step, dof, first, dtype, backend):
    """Of two walks in turned axes. A wild first row misleads the filter, but not the smoother."""
    rng, turn = np.random.default_rng(0), np.array([[0.8, -0.6], [0.6, 0.8]])
    y = 3 + np.cumsum(rng.normal(0, step, (200, 2)), axis=0) + rng.standard_t(dof, (200, 2))
    y[0, 1] += first
    y[7::9, 0] = np.nan
    sensor = ss.models.stack(*(ss.Conditional([row], std=1, dof=dof) for row in turn))
    model = ss.Model(ss.Gaussian(turn.T @ [3, 3], std=100), ss.Conditional(1, std=step), sensor)
    result = ss.iterated_smooth(model, y, iterations=200, dtype=dtype, backend=backend)
    assert result.log_likelihood == pytest.approx(sum(by_grid(z, step, dof) for z in y.T), abs=2.5)


def test_reweighting_does_not_call_the_function_again():
    calls = []

    def counted(x):
        calls.append(1)
        return np.sin(x)

    def count(**options):
        sensor = ss.Conditional(counted, std=[1, 2], **options)
        model = ss.Model(ss.Gaussian([1, 2], std=1), ss.Conditional(1, std=1), sensor)
        calls.clear()
        ss.iterated_smooth(model, np.ones((5, 2)), iterations=3, tol=0)
        return len(calls)

    assert count(dof=4) == count() > 0


def test_the_gate_judges_the_unweighted_innovation(backend):
    y = ss.simulate(paper_model(), 30, rng=2)[1]
    gap = y.copy()
    y[14, 0], gap[14] = y[14, 0] + 500, np.nan
    result = ss.smooth(radar(4), y, gate=0.99999, backend=backend)
    assert np.flatnonzero(result.rejected).tolist() == [14]
    assert_same(result, ss.smooth(radar(4), gap, backend=backend), 1e-8)


@pytest.mark.parametrize("name", PASSES)
def test_an_exact_sensor_may_be_stacked_with_a_heavy_one(name, dtype, backend, tol):
    """The exact one, given twice, pins a + b, so the heavy one sees a state of one component."""
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    pinned = ss.Conditional([turn[0], 3 * turn[0]], std=0)
    heavy = partial(ss.Conditional, std=0.5, dof=3)
    model = ss.Model(
        ss.Gaussian([0, 0], std=2),
        ss.Conditional(1, std=0.3),
        ss.models.stack(pinned, heavy([turn[1] + turn[0]])),
    )
    alone = ss.Model(ss.Gaussian(0, std=2), ss.Conditional(1, std=0.3), heavy([[1]]))
    known, y = np.linspace(1, 2, 8), np.array([0.3, 0.9, 25, 0.7, 1.2, -9, 1.0, 0.8])
    rows = np.c_[known, 3 * known, y + known]
    result = ESTIMATORS[name](model, rows, dtype=dtype, backend=backend)
    expected = ESTIMATORS[name](alone, y)
    assert_allclose(result.mean @ turn.T, np.c_[known, expected.mean], atol=10 * tol)
    assert_allclose(result.weights[:, 2], expected.weights[:, 0], rtol=10 * tol)


def test_a_noise_that_depends_on_the_state_or_an_input_is_the_scale(backend):
    y, prior = np.array([1.1, 0.8, 9, 1.3, 0.9]), ss.Gaussian(1, std=1)
    results = [
        ss.iterated_smooth(
            ss.Model(prior, ss.Conditional(1, std=0.1), ss.Conditional([[1]], std=std, dof=4)),
            y, inputs={"s": 0.3} if std == "s" else None, backend=backend, update_iterations=2,
        )
        for std in (0.3, "s", lambda x: 0.3 + 0 * x)
    ]  # fmt: skip
    for result in results[1:]:
        assert_equal_results(result, results[0], 1e-12)


def test_a_sensor_that_goes_unheard_is_warned_of():
    sensors = [ss.Conditional([[1]], std=1, dof=4) for _ in range(2)]
    model = ss.Model(ss.Gaussian(0, std=1), ss.Conditional(1, std=0.01), ss.models.stack(*sensors))
    y = np.zeros((9, 140, 2))
    y[:, 1::2, 1] = np.nan
    y[:, 10:108, 1] += 100
    for estimator in ESTIMATORS.values():
        estimator(model, y)  # 49 in a row are still a burst
    y[6, 108, 1] += 100
    for estimator in ESTIMATORS.values():
        with pytest.warns(ss.GateWarning, match="component 1 .* row 108 of track 6"):
            estimator(model, y)
    online = ss.Filter(model)
    for row in y[6, :108]:
        online.predict()
        online.preview(row)
        online.update(row)
    with pytest.warns(ss.GateWarning, match="component 1"):
        online.update(y[6, 108])


def test_a_short_track_that_a_wild_first_fix_captures_is_warned_of():
    y = np.zeros((30, 2))
    y[0] += 5000
    frame = {"x": y[:, 0], "y": y[:, 1], "name": np.arange(30) // 16}
    table = ss.Table(frame, ["x", "y"], by="name")
    prior = ss.Gaussian(np.pad(table.first, ((0, 0), (0, 2))), std=[100, 100, 10, 10])
    model = ss.Model(prior, ss.models.constant_velocity(0.1, 1.0), ss.models.position(3, dof=4))
    for estimator in ESTIMATORS.values():
        with pytest.warns(ss.GateWarning, match="row 15 of track 0"):
            estimator(model, table)


def test_an_unheard_sensor_does_not_hide_another_track_s_rounding():
    prior = ss.Gaussian([[0], [3e8]], std=[[1], [1]])
    model = ss.Model(prior, ss.Conditional(1, std=0.01), ss.Conditional(1, std=1, dof=4))
    y = np.array([100, 3e8])[:, None, None] + np.zeros((2, 20, 1))
    rounding = pytest.warns(ss.PrecisionWarning, match="track 1")
    with rounding, pytest.warns(ss.GateWarning, match="track 0"):
        ss.filter(model, y, dtype="float32")


def test_each_sensor_is_simulated_with_its_own_tails():
    sensors = ss.models.stack(
        ss.models.position(2, dof=3), ss.Conditional([[1, 0]], std=1), ss.models.range(0.5, dof=6)
    )
    model = ss.Model(ss.Gaussian([3, 4], std=0), ss.Conditional(1, std=0), sensors)
    errors = (ss.simulate(model, 20_000, rng=0)[1] - [3, 4, 3, 5]) / [2, 2, 1, 0.5]
    for sample, law in (
        (np.square(errors[:, :2]).mean(axis=1), stats.f(2, 3)),
        (errors[:, 2], stats.norm()),
        (errors[:, 3], stats.t(6)),
    ):
        assert stats.kstest(sample, law.cdf).pvalue > 0.01


def test_from_c(dtype, backend, tol):
    _, (mean, cov, F, Q, H, R) = random_linear(0, 3, 2)
    model = ss.Model(
        ss.Gaussian(mean, cov=cov), ss.Conditional(F, cov=Q), ss.Conditional(H, cov=R, dof=4)
    )
    y = with_gaps(ss.simulate(model, 9, rng=0)[1], 1)
    y[0], y[5] = [0.2, 15], [20, 1]
    move = partial(c.conditional, 3, 3, c.constant(F), "COV", c.constant(Q))
    sense = partial(c.conditional, 3, 2, c.constant(H), "COV", c.constant(R))
    w, weights = c.Workspace(move(), sense(dof=4.0), dtype, backend), np.zeros((9, 2), dtype)
    arrays = w.run("iterated_smooth", model.prior, y, 3, 0.0, 0, weights=weights)
    expected = ESTIMATORS["iterated"](model, y)
    assert_allclose(arrays["mean"], expected.mean, atol=tol)
    assert_allclose(weights, expected.weights, rtol=10 * tol)

    state = w.array(mean), w.array(model.prior.chol)
    w.call("step", None, None, *state, w.array(y[0]))
    first = np.frombuffer(c.ffi.buffer(w.report.weights, 2 * weights.itemsize), dtype)
    assert_allclose(first, ss.filter(model, y).weights[0], rtol=10 * tol)
    for call in (
        lambda: c.Workspace(move(dof=4.0), sense()),
        lambda: c.Workspace(move(), sense(dof=-1.0)),
        lambda: c.Workspace(move(), sense(dof=np.nan)),
        lambda: w.call("regress", None, *state, *(w.array(np.zeros(9)) for _ in range(3))),
    ):
        with pytest.raises(c.StatusError, match="BAD_NOISE"):
            call()


def test_refusals():
    for dof in 0, -1, np.nan, "4", [3, 4]:
        with pytest.raises(ss.InputError, match="dof"):
            ss.Conditional(1, std=1, dof=dof)
        with pytest.raises(ss.InputError, match="dof"):
            ss.models.position(1, dof=dof)
    heavy, prior = ss.Conditional(1, std=1, dof=4), ss.Gaussian(0, std=1)
    for operation in ss.regress, ss.invert:
        with pytest.raises(ss.InputError, match="dof is not Gaussian"):
            operation(heavy, prior)
    model = ss.Model(prior, ss.Conditional(1, std=1), heavy)
    with pytest.raises(ss.NumericalError, match="row 1"):
        ss.filter(model, [0, 1e200, 0])
