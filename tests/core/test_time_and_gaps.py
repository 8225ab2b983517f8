"""Which row an input belongs to, missing measurements, and several sensors."""

import itertools

import numpy as np
import pandas as pd
import pytest
from any_rank import exact_answer, random_case
from every_way import ESTIMATORS, SERIES, Case, assert_every_way, every_way, online
from numpy.testing import assert_allclose

import sqrtslr as ss

nan = np.nan
GAPPED = (0.857143, 1.571429, 2.285714), -3.953689


@pytest.fixture
def six_digits(tol):
    return max(tol, 1e-6)


@pytest.mark.parametrize(
    "noise",
    [
        {"cov": "q"},
        {"std": lambda x, q: np.sqrt(q)[..., None]},
        {"chol": lambda x, q: np.sqrt(q)[..., None, None]},
    ],
    ids=["input", "std function", "chol function"],
)
def test_the_noise_of_row_k_leads_into_row_k(noise, dtype, backend, six_digits):
    case = Case([0, 0, 5, 5], Q=noise, inputs={"q": [nan, 0.1, 10, 0.1]})  # row 0 is skipped
    means = 0.143364, 0.172037, 4.759694, 4.781540
    expected = {"smoothed": (means, None), "log_likelihood": -6.969539}
    only = lambda way: way.rule != "unscented" or "cov" in noise  # noqa: E731
    assert_every_way(case, dtype, backend, six_digits, expected, only=only)


@pytest.mark.parametrize("predict_first", [False, True])
def test_the_input_of_row_k_leads_into_row_k(predict_first, dtype, backend, tol):
    def push(x, u):
        return x + np.asarray(u)[..., None]

    case = Case([0, 10, 7], f=push, inputs={"u": [0, 10, -3]}, predict_first=predict_first)
    expected = {"filtered": ([0, 10, 7], None), "smoothed": ([0, 10, 7], None)}
    assert_every_way(case, dtype, backend, tol, expected)


def turning():
    return ss.Model(
        ss.Gaussian([10, 10, 1, 0, 0.1], std=0.1),
        ss.models.coordinated_turn(0.1, 0.01, dt="dt"),
        ss.models.range_bearing(1, 0.1),
    )


@pytest.mark.parametrize("name", SERIES)
@pytest.mark.parametrize("tracks", [(), (19,)])
@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"dt": [1, 1]}, r"'dt'.* 3 rows.*\(2,\)"),
        ({"dt": [1, 1, 1, 1]}, r"'dt'.* 3 rows.*\(4,\)"),
        ({}, "needs the input 'dt'"),
        ({"dtt": 1}, "'dtt'.*did you mean 'dt'"),
        ({"dt": [1, -1, 1]}, "dt.*row 1|row 1.*dt"),
        ({"dt": [1, 1, nan]}, "dt.*row 2|row 2.*dt"),
        ({"dt": [np.inf, 1, 1]}, "dt.*row 0|row 0.*dt"),
    ],
)
def test_a_bad_input_is_named(inputs, message, tracks, name, dtype, backend):
    y = np.full((*tracks, 3, 2), [14, 0.8])
    with pytest.raises(ss.InputError, match=message):
        SERIES[name][1](turning(), y, inputs=inputs, dtype=dtype, backend=backend)


@pytest.mark.parametrize("inputs", [{}, {"dtt": 1}, {"dt": -1}, {"dt": nan}])
def test_a_bad_input_is_named_online(inputs, dtype, backend):
    with pytest.raises(ss.InputError, match="dt"):
        ss.Filter(turning(), dtype=dtype, backend=backend).predict(**inputs)


@pytest.mark.parametrize("name", [name for name, (kind, _) in ESTIMATORS.items() if kind])
def test_no_time_passes_when_dt_is_zero(name, dtype, backend, tol):
    y = np.array([[14.9, 0.74], [nan, nan], [nan, nan]])
    options = {"inputs": {"dt": [1, 0, 0]}, "dtype": dtype, "backend": backend}
    result = ESTIMATORS[name][1](turning(), y, **options)
    assert_allclose(result.mean[1:], result.mean[:2], atol=tol)
    assert_allclose(result.chol[1:], result.chol[:2], atol=tol)


def test_a_gap(dtype, backend, six_digits):
    expected = {"smoothed": (GAPPED[0], None), "log_likelihood": GAPPED[1]}
    expected["filtered"] = (0.5, 0.5, 16 / 7), (0.5, 1.5, 5 / 7)
    assert_every_way(Case([1, nan, 3]), dtype, backend, six_digits, expected)


@pytest.mark.parametrize(
    "y",
    [
        [1, None, 3],
        [[1], [None], [3]],
        [1, pd.NA, 3],
        pd.Series([1, pd.NA, 3], dtype="Int64"),
        pd.DataFrame({"y": [1, pd.NA, 3]}, dtype="Float32"),
        np.ma.masked_equal([1, 999, 3], 999),
        np.ma.masked_invalid([1, np.inf, 3]),
        list(np.ma.masked_equal([[1], [999], [3]], 999)),
    ],
    ids=["None", "nested", "NA", "Series", "DataFrame", "mask", "masked inf", "masked rows"],
)
def test_every_way_to_write_a_gap(y, dtype, backend, six_digits):
    model, options = Case(y).model(), {"dtype": dtype, "backend": backend}
    rows = y.to_numpy() if isinstance(y, pd.DataFrame) else y
    found = [("smoothed", online(model, rows, {}, smoothed=True, **options))]
    found += [(kind, estimator(model, y, **options)) for kind, estimator in SERIES.values()]
    for kind, result in found:
        assert result.log_likelihood == pytest.approx(GAPPED[1], abs=six_digits)
        if kind == "smoothed":
            assert_allclose(result.mean[:, 0], GAPPED[0], atol=six_digits)


def test_nothing_measured_gives_the_forecast(dtype, backend, tol):
    forecast = (2, 2, 2), (1, 2, 3)
    expected = {"filtered": forecast, "smoothed": forecast, "log_likelihood": 0}
    assert_every_way(Case([nan] * 3, (2,)), dtype, backend, tol, expected)


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_part_of_a_correlated_measurement(order, dtype, backend, six_digits):
    y, P, R = np.array([[2, nan]]), [[1, 0.5], [0.5, 1]], [[1, 0.3], [0.3, 1]]
    posterior = np.array([1, 0.5])[order], np.array([[0.5, 0.25], [0.25, 0.875]])[order][:, order]
    expected = {"filtered": posterior, "smoothed": posterior, "log_likelihood": -2.265512}
    assert_every_way(Case(y[:, order], (0, 0), P, R=R), dtype, backend, six_digits, expected)


def test_every_pattern_of_gaps(dtype, backend, tol):
    case = random_case(0, 2, 3, (2, 2, 3), steps=8, gaps=0)
    case = case.but(y=np.where(list(itertools.product([False, True], repeat=3)), nan, case.y))
    assert_every_way(case, dtype, backend, tol, exact_answer(case))


@pytest.mark.parametrize(
    ("noise", "given"),
    [
        ("std", [[1, nan], [nan, nan], [2, 1]]),
        ("cov", [[1, -1], [np.inf, nan], [4, 1]]),
        ("cov", [[[1, nan], [nan, nan]], np.full((2, 2), nan), np.diag([4, 1])]),
        ("chol", [[[1, 0], [nan, nan]], np.full((2, 2), nan), np.diag([2, 1])]),
        ("factor", [[[0.6, 0.8], [nan, nan]], np.full((2, 2), nan), np.diag([2, 1])]),
    ],
)
def test_inputs_are_ignored_with_their_measurement(noise, given, dtype, backend, tol):
    inputs = {"noise": np.array(given), "landmark": np.array([[1, nan], [nan, nan], [2, 3]])}
    y = [[1, nan], [nan, nan], [1, 1]]
    case = Case(y, (0, 0), h=lambda x, landmark: x - landmark, R={noise: "noise"}, inputs=inputs)
    means = [[1, 0], [1, 0], [1 + 2 * 2.5 / 6.5, 3]]
    variances = np.array([[0.5, 1], [1.5, 2], [2.5 * 4 / 6.5, 0.75]])
    expected = {"filtered": (means, variances[..., None] * np.eye(2))}
    assert_every_way(case, dtype, backend, tol, expected)


@pytest.mark.parametrize("name", ["noise", "landmark"])
def test_an_input_that_is_nan_beside_a_measurement_is_an_error(name, dtype, backend):
    def h(x, landmark):
        return x - np.asarray(landmark)[..., None]

    inputs = {"noise": [1, 1], "landmark": [0, 0], name: [1, nan]}
    case = Case([1, 1], h=h, R={"std": "noise"}, inputs=inputs)
    for way in every_way(case, dtype, backend):
        with pytest.raises(ss.InputError, match=f"'{name}'.*row 1"):
            way.run()


def test_two_sensors_stacked(dtype, backend, six_digits):
    case = Case([[2, 4, 6]], (0, 0), h=[[1, 0], [0, 1], [1, 1]])
    posterior = (1.75, 2.75), np.array([[3, -1], [-1, 3]]) / 8
    expected = {"filtered": posterior, "smoothed": posterior, "log_likelihood": -11.046536}
    assert_every_way(case, dtype, backend, six_digits, expected)


@pytest.mark.parametrize("form", ["matrices", "functions", "vectorized"])
def test_two_sensors_in_either_order(form, dtype, backend, six_digits):
    model = Case([0], (0, 0)).model(form)
    both, total = model.observation, Case([0], (0, 0), h=[[1, 1]]).model(form).observation
    for order in itertools.permutations([([2, 4], both), ([6], total)]):
        tracker = ss.Filter(model, dtype=dtype, backend=backend)
        for y, sensor in order:
            tracker.update(y, sensor)
        assert_allclose(tracker.state.mean, [1.75, 2.75], atol=six_digits)
        assert tracker.log_likelihood == pytest.approx(-11.046536, abs=six_digits)
