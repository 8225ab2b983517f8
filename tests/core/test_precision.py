"""A result that rounding has spoilt comes with one warning, and an ordinary one with none."""

import copy
import pickle
import runpy
import warnings
from pathlib import Path

import numba
import numpy as np
import pytest
from any_rank import exact_answer
from every_way import Case, every_way, has_slope, named
from numpy.testing import assert_allclose, assert_array_equal
from problems import paper_model

import sqrtslr as ss

CV = {"f": [[1, 1], [0, 1]], "h": [[1, 0]]}
SAME = numba.njit(lambda x: x)


def assert_warns_every_way(case, dtype, backend, match, only=lambda way: True):
    ways = list(every_way(case, dtype, backend, only))
    assert ways
    for way in ways:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            way.run()
        assert [w.category for w in caught] == [ss.PrecisionWarning], named(way)
        assert match in str(caught[0].message), named(way)


def deviations_off(found, expected):
    return max(
        np.max(np.abs(found.mean - expected.mean) / expected.std),
        np.max(np.abs(found.std / expected.std - 1)),
    )


@pytest.mark.parametrize(("dtype", "variance"), [("float32", 1e16), ("float64", 1e36)])
def test_a_vague_prior_through_a_function(dtype, variance, backend):
    case = Case([1], (0.3,), variance)
    only = lambda way: way.form == "vectorized" and way.rule != "taylor"  # noqa: E731
    assert_warns_every_way(case, dtype, backend, "vague prior", only)
    for way in every_way(case, dtype, backend, lambda way: way.kind and has_slope(way)):
        assert_allclose(way.run().mean, 1, atol=1e-6, err_msg=named(way))


@pytest.mark.parametrize(("dtype", "scale"), [("float32", 1e4), ("float64", 1e13)])
def test_a_sharp_sensor_of_a_vague_sum(dtype, scale, backend):
    prior = {"std": [scale, 1.3 * scale]}
    case = Case([1e-3, -1e-3, 2e-3, 0], (0, 0), prior, Q=0, h=[[1, 1]], R={"std": 1e-3})
    assert_warns_every_way(case, dtype, backend, "measurement's component 0")


@pytest.mark.parametrize("order", [2, 3])
def test_a_vague_prior_along_an_axis_is_harmless(order, backend):
    F = np.eye(order) + np.eye(order, k=1)
    y = np.array([1.3, np.nan, 5.1, 6.8, 9.4])
    model = Case(y, 0.3 * np.ones(order), 1e16, F, 0.01, np.eye(1, order)).model()
    expected = ss.smooth(model, y)
    assert deviations_off(ss.smooth(model, y, dtype="float32", backend=backend), expected) < 1e-3


@pytest.mark.parametrize("estimator", [ss.filter, ss.smooth, ss.log_likelihood])
def test_a_small_alpha(estimator, backend):
    y = 100 + np.arange(20) + np.random.default_rng(0).standard_normal(20)
    case = Case(y, (100, 1), **CV)
    options = {"rule": ss.rules.Unscented(1e-3, 2, 0), "backend": backend}
    with pytest.warns(ss.PrecisionWarning, match="raise alpha") as caught:
        estimator(case.model("functions"), y, dtype="float32", **options)
    assert len(caught) == 1
    found = ss.filter(case.model("functions"), y, **options)
    assert deviations_off(found, ss.filter(case.model(), y)) < 1e-6


@pytest.mark.parametrize("operation", [ss.regress, ss.invert])
def test_a_small_alpha_in_one_operation(operation):
    sensor, prior = ss.Conditional(lambda x: 1.1 * x, std=1), ss.Gaussian([100.3, 7], std=1)
    with pytest.warns(ss.PrecisionWarning, match="raise alpha"):
        operation(sensor, prior, rule=ss.rules.Unscented(1e-3, 2, 0), dtype="float32")


def test_longitudes(backend):
    y = 151.3 + 2e-5 * np.random.default_rng(0).standard_normal(9)
    small = {"std": 2e-5}
    case = Case(y, (151.3, 0), small, Q={"std": 1e-6}, R=small, **CV)
    assert_warns_every_way(case, "float32", backend, "local origin or float64")
    for way in every_way(case, "float64", backend):
        assert np.isfinite(way.run().log_likelihood)


@pytest.mark.parametrize("form", ["matrices", "functions"])
@pytest.mark.parametrize("late", [False, True])
def test_an_exact_sensor_of_another_component_hides_nothing(form, late, backend):
    """If `late`, the mean grows too large only after the exact measurements have begun."""
    y = np.c_[np.full(8, np.nan), np.arange(8)]
    P, F = {"std": [0 if late else 0.02, 1]}, np.diag([10 if late else 1, 1])
    case = Case(y, (1e6 if late else 5e6, 0), P, F, {"std": [0.02, 1]}, R={"std": [1, 0]})
    with pytest.warns(ss.PrecisionWarning, match="component 0 is below the resolution"):
        ss.filter(case.model(form), y, dtype="float32", backend=backend)


@pytest.mark.parametrize("form", ["matrices", "vectorized"])
def test_an_exact_sensor_in_another_track_hides_nothing(form, backend):
    means = np.where(np.arange(20) == 13, 5e6, 1)[:, None]
    walk = Case([0], Q={"std": 0.02}, R={"std": "s"}).model(form)
    model = ss.Model(ss.Gaussian(means, std=0.02 + 0 * means), walk.transition, walk.observation)
    y, inputs = np.repeat(means[:, None], 3, 1), {"s": ss.PerTrack(0.02 * (means[:, 0] > 1))}
    with pytest.warns(ss.PrecisionWarning, match="row 0 of track 13"):
        ss.filter(model, y, inputs=inputs, dtype="float32", backend=backend)


def test_a_track_that_fails_brings_no_doubt_of_the_others():
    model = ss.Model(ss.Gaussian(1, std=1), ss.Conditional("F", std=1), ss.Conditional(1, std=1))
    inputs = {"F": ss.PerTrack(np.where(np.arange(9) == 4, 1e100, 1))}
    with pytest.warns(ss.FailedTrackWarning) as caught:
        ss.filter(model, np.full((9, 6, 1), np.nan), inputs=inputs, on_error="nan")
    assert len(caught) == 1


def constant(function, mean=1.0):
    return ss.Model(
        ss.Gaussian(mean, cov=0.01),
        ss.Conditional(function, std=0),
        ss.Conditional(function, cov=4e-4),
    )


@pytest.mark.parametrize(
    ("function", "rule"),
    [(1, None), (SAME, None), (SAME, ss.rules.GaussHermite(3)), (SAME, ss.rules.Taylor())],
)
@pytest.mark.parametrize("estimator", [ss.filter, ss.smooth])
def test_a_constant_is_averaged_for_a_long_time(estimator, function, rule, backend):
    y = np.random.default_rng(0).normal(1.07, 0.02, 100_000).astype(np.float32)
    found = estimator(constant(function), y, rule=rule, dtype="float32", backend=backend)
    std = (100 + len(y) / 4e-4) ** -0.5
    mean = std**2 * (100 + y.sum(dtype=float) / 4e-4)
    assert found.std[-1, 0] == pytest.approx(std, rel=0.01)
    assert abs(found.mean[-1, 0] - mean) < 0.03 * std


def oscillator(process):
    turn = np.array([[np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3)]])
    return ss.Model(
        ss.Gaussian([30, 10], std=1),
        ss.Conditional(turn, std=process),
        ss.Conditional([[1, 0.4]], std=1),
    )


def test_rounding_that_piles_up(backend):
    model = oscillator(0)
    y = ss.simulate(model, 20_000, rng=0)[1].astype(np.float32)
    with pytest.warns(ss.PrecisionWarning, match="piles up.*add process noise") as caught:
        found = ss.filter(model, y, dtype="float32", backend=backend)
    assert len(caught) == 1
    assert deviations_off(found, ss.filter(model, y)) > 0.2

    online = ss.Filter(model, dtype="float32", backend=backend)
    with pytest.warns(ss.PrecisionWarning, match="piles up") as caught:
        for measured in y:
            online.predict()
            online.update(measured)
    assert len(caught) == 1

    forgetful = oscillator(0.01)
    found = ss.filter(forgetful, y, dtype="float32", backend=backend)
    assert deviations_off(found, ss.filter(forgetful, y)) < 0.01


@pytest.mark.parametrize("hand_over", ["state", "copy"])
def test_rounding_is_followed_when_the_state_changes_hands(hand_over):
    model = oscillator(0)
    online = ss.Filter(model, dtype="float32")
    with warnings.catch_warnings(), pytest.raises(ss.PrecisionWarning, match="piles up"):
        warnings.simplefilter("error")
        for measured in ss.simulate(model, 20_000, rng=0)[1].astype(np.float32):
            online.predict()
            online.update(measured)
            if hand_over == "state":
                online.state = online.state
            else:
                online = copy.copy(online)


@pytest.mark.parametrize("theta", [0.5, 0.99])
def test_a_spread_that_dwindles_by_itself_is_no_loss(theta):
    """A moving average, measured exactly; and a lag that has no noise, and settles at 5."""
    average = ss.Model(
        ss.Gaussian([0, 0], std=1),
        ss.Conditional([[0, 0], [1, 0]], std=[1, 0]),
        ss.Conditional([[1, theta]], std=0),
    )
    lag = ss.Model(
        ss.Gaussian([0, 0], std=1),
        ss.Affine(np.diag([theta, 1]), [5 * (1 - theta), 0], std=[0, 0.1]),
        ss.Conditional([[1, 1]], std=1),
    )
    for model in (average, lag):
        assert ss.smooth(model, ss.simulate(model, 6000, rng=0)[1]).std[-1, 0] < 1e-15


def test_the_papers_experiment_is_silent(backend):
    model = paper_model(np.float32)
    y = ss.simulate(model, 101, size=300, rng=5)[1]
    assert ss.iterated_smooth(model, y, iterations=10, tol=0, backend=backend).mean.dtype == "f4"


@pytest.mark.parametrize("n", [16, 20])
def test_a_rule_of_very_many_points(n):
    prior = ss.Gaussian(np.linspace(0.2, 0.9, n), std=1.3)
    sensor = ss.Conditional(lambda x: x[..., 0], std=1e-3, vectorized=True)
    model = ss.Model(prior, ss.Conditional(1, std=0), sensor, predict_first=False)
    found = ss.filter(model, [1], rule=ss.rules.GaussHermite(2), dtype="float32")
    assert found.mean[0, 0] == pytest.approx(1, abs=2e-6)
    assert found.std[0, 0] == pytest.approx(1e-3, rel=1e-3)


def test_the_residual_of_very_many_points(backend):
    square = ss.Conditional(lambda x: x[..., 0] * x[..., 1], std=[0], vectorized=True)
    options = {"rule": ss.rules.GaussHermite(2), "dtype": "float32", "backend": backend}
    fitted = ss.regress(square, ss.Gaussian(np.zeros(18), std=1.3), **options)
    assert fitted.chol[0, 0] == pytest.approx(1.69, rel=2e-5)


def test_a_rule_given_in_float32_serves_a_vague_prior():
    corners = np.linalg.svd(np.ones((1, 3)))[2][1:].T * np.sqrt(3)
    rule = ss.rules.Cubature(corners.astype("f4"), np.full(3, 1 / 3, "f4"))
    case = Case([[1, 2]], (0.3, -4), 1e18)
    found = ss.filter(case.model("functions"), case.rows, rule=rule)
    assert_allclose([found.mean[0], found.std[0]], [[1, 2], [1, 1]], atol=1e-5)


@pytest.mark.parametrize("estimator", [ss.filter, ss.smooth, ss.iterated_smooth])
@pytest.mark.parametrize("tracks", [(), (19,)])
def test_differences_allow_for_the_size_of_the_values(estimator, tracks, backend):
    pressure = ss.Conditional(lambda x: 101325 - 12 * x, std=1, vectorized=True)
    model = ss.Model(ss.Gaussian(0.3, std=0.8), ss.Conditional(1, std=0.5), pressure)
    exact = ss.Model(model.prior, model.transition, ss.Affine(-12, 101325, std=1))
    y = ss.simulate(model, 12, size=tracks[0] if tracks else None, rng=0)[1].astype(np.float32)
    found = estimator(model, y, rule=ss.rules.Taylor(), dtype="float32", backend=backend)
    assert deviations_off(found, estimator(exact, y)) < 0.02


def test_wider_differences_stay_a_derivative(backend):
    """They stop where curvature shows, or where the function does."""

    def sensor(x):
        if x[0] <= 0:
            raise ValueError
        return 1e3 + np.log(x[0])

    options = {"rule": ss.rules.Taylor(), "dtype": "float32", "backend": backend}
    fitted = ss.regress(ss.Conditional(sensor, std=0.1), ss.Gaussian(0.5, std=0.8), **options)
    assert fitted.slope[0, 0] == pytest.approx(2, rel=0.02)


F = np.array([[1, 0.1], [0, 1]])
NARROW = {
    "returns float32": lambda x: F.astype("f4") @ x.astype("f4"),
    "returns floats": lambda x: (F.astype("f4") @ x.astype("f4")).tolist(),
    "rounds its result": lambda x: (F @ x).astype("f4").astype(float),
    "rounds a term": lambda x: x + (F - np.eye(2)) @ x.astype("f4"),
}


@pytest.mark.parametrize("name", NARROW)
@pytest.mark.parametrize("rule", [ss.rules.Taylor(), None])
@pytest.mark.parametrize("estimator", [ss.filter, ss.iterated_smooth])
def test_a_function_that_computes_in_float32(estimator, rule, name, backend):
    y = 50 + 0.1 * np.arange(1, 61) + np.random.default_rng(0).normal(0, 0.1, 60)
    exact = Case(y, (50, 0), 1, F, 1e-4, [[1, 0]], 0.01, predict_first=True).model()
    model = ss.Model(exact.prior, ss.Conditional(NARROW[name], cov=1e-4), exact.observation)
    found = estimator(model, y, rule=rule, backend=backend)
    assert found.mean[-1, 1] == pytest.approx(1, abs=0.1)
    assert deviations_off(found, estimator(exact, y)) < 0.01


def test_a_float32_function_is_held_to_float32s_resolution():
    walk = Case([5e6], (5e6,), {"std": 0.02}, R={"std": 0.02}).model()
    sensor = ss.Conditional(lambda x: x.astype("f4"), std=0.02)
    with pytest.warns(ss.PrecisionWarning, match="float32, which a model's function computes in"):
        ss.filter(ss.Model(walk.prior, walk.transition, sensor), [5e6])


def test_a_spread_that_the_sigma_points_lose_is_warned_of(backend):
    """No later number shows it, since the function takes the origin off."""
    local = ss.Conditional(lambda x: 100 * (x - np.float32(5e6)), std=0.1)
    model = ss.Model(ss.Gaussian(5e6, std=0.02), local, ss.Conditional(1, std=1))
    with pytest.warns(ss.PrecisionWarning, match="below the resolution of its mean"):
        found = ss.filter(model, [1.0], dtype="float32", backend=backend)
    assert deviations_off(found, ss.filter(model, [1.0])) > 0.5


def test_a_spread_that_only_the_smoother_narrows_is_warned_of(backend):
    local, sensor = ss.Affine(1, -5e6, std=0.01), ss.Conditional(1, std=0.01)
    model = ss.Model(ss.Gaussian(5e6, std=100), local, sensor)
    ss.filter(model, [1.2], dtype="float32", backend=backend)
    with pytest.warns(ss.PrecisionWarning, match="below the resolution of its mean"):
        found = ss.smooth(model, [1.2], dtype="float32", backend=backend)
    assert abs(float(found.initial.mean[0]) - 5000001.2) > 10 * found.initial.std[0]


def test_a_float16_function_is_warned_of():
    sensor = ss.Conditional(lambda x: x.astype("f2"), std=1)
    with pytest.warns(ss.PrecisionWarning, match="float16") as caught:
        ss.regress(sensor, ss.Gaussian([3.3, 2], std=1))
    assert len(caught) == 1


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda f: pickle.loads(pickle.dumps(f))]
)
def test_a_copy_after_an_exact_measurement_has_the_same_bits(clone, backend):
    model = ss.Model(
        ss.Gaussian([3.3, 1.7], std=1),
        ss.Conditional(1, std=1e-4),
        ss.Conditional(np.sqrt, std=1e-4),
    )
    original = ss.Filter(model, dtype="float32", update_iterations=3, backend=backend)
    original.update(3.1, ss.Conditional([[1, 0]], std=0))
    original.update(1.6, ss.Conditional([[0, 1]], std=1e-4))
    twin = clone(original)
    for row in range(9):
        for online in (original, twin):
            online.predict()
            online.update(np.sqrt([3.1, 1.6]) + 1e-4 * np.sin(row))
        assert_array_equal(twin.state.mean, original.state.mean)
        assert_array_equal(twin.state.chol, original.state.chol)


def test_a_warning_made_an_error_leaves_the_filter_as_it_was():
    far = ss.Affine(1, 5e6, std=0.02)
    online = ss.Filter(ss.Model(ss.Gaussian(1, std=0.02), far, far), dtype="float32")
    with pytest.raises(ss.PrecisionWarning):
        online.predict()
    assert online.state.mean == 1


@pytest.fixture(scope="module")
def sweep():
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "float32.py"))


def as_functions(model):
    def function(affine):
        slope, offset = affine.slope.astype("f4"), affine.offset.astype("f4")
        return ss.Conditional(lambda x: x @ slope.T + offset, chol=affine.chol, vectorized=True)

    maps = function(model.transition), function(model.observation)
    return ss.Model(model.prior, *maps, predict_first=model.predict_first)


@pytest.mark.parametrize("form", ["matrices", "functions"])
def test_a_slice_of_the_float32_sweep(sweep, form, backend):
    trials = sweep["trials"](("1 to 60 rows", "matrices"), 400, seed=7)
    if form == "functions":  # as NumPy functions, since each size takes seconds to compile
        trials = (trial._replace(model=as_functions(trial.exact)) for trial in trials)
    outcomes = [sweep["outcome"](trial, backend) for trial in trials]
    errors, warned = np.array([(error, bool(message)) for error, message in outcomes]).T
    assert (errors > 0.5).sum() > len(errors) / 20
    assert (errors[warned == 0] > 0.05).sum() <= len(errors) / 200
    assert errors[warned == 0].max() < 0.5
    assert warned[errors < 0.001].mean() < 0.1


def test_float64_is_a_fit_reference_for_that_sweep(sweep):
    """The oracle has no recursion, but needs numbers of moderate size."""
    compared = 0
    for trial in sweep["trials"](("1 to 60 rows", "matrices"), 40, seed=7):
        model, y = trial.exact, trial.y[:10]
        if model.prior.std.max() < 1e3:
            f, h = model.transition, model.observation
            P, Q, R = ({"factor": part.chol} for part in (model.prior, f, h))
            case = Case(y - h.offset, model.prior.mean, P, f.slope, Q, h.slope, R)
            mean = exact_answer(case.but(predict_first=model.predict_first))["smoothed"][0]
            found = ss.smooth(model, y)
            assert (np.abs(found.mean - mean) < 1e-5 * found.std).all()
            compared += 1
    assert compared > 20
