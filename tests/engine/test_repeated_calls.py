"""A call like the last skips its checks, and must give what a first call would."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from drivers import ESTIMATORS, assert_equal_results

import sqrtslr as ss
from sqrtslr._engine import estimate


def make():
    return ss.Model(
        ss.Gaussian([3.0, -1.5], cov=[[2, 0.4], [0.4, 1]]),
        ss.Conditional(ss.trace(lambda x, dt: (x[0] + dt * x[1], np.cos(x[1]))), std="shake"),
        ss.Conditional("H", std=[0.5, 0.7]),
    )


def arguments(seed, rows):
    rng = np.random.default_rng(seed)
    y = rng.standard_normal((rows, 2))
    y[seed % rows, 0] = np.nan
    H = rng.standard_normal((rows, 2, 2))
    return y, {"dt": rng.uniform(0, 1, rows), "shake": rng.uniform(0.1, 1), "H": H}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_new_numbers_and_lengths_need_no_checks(name, dtype, backend, monkeypatch):
    model, options = make(), {"dtype": dtype, "backend": backend}
    calls = [arguments(seed, rows) for seed, rows in enumerate([1, 6, 3, 1, 40])]
    expected = [ESTIMATORS[name](make(), y, inputs=inputs, **options) for y, inputs in calls]
    results = [ESTIMATORS[name](model, calls[0][0], inputs=calls[0][1], **options)]
    monkeypatch.setattr(estimate, "start", None)
    for y, inputs in calls[1:]:
        results.append(ESTIMATORS[name](model, np.asfortranarray(y), inputs=inputs, **options))
    for result, wanted in zip(results, expected, strict=True):
        assert_equal_results(result, wanted)
        assert vars(result).keys() == vars(wanted).keys()
        assert type(result.log_likelihood) is float


def test_each_call_has_its_own_passes():
    model, (y, inputs) = make(), arguments(0, 9)
    for options in {"iterations": 4, "tol": 0}, {}, None, {"tol": 0.01, "damping": False}, None:
        estimator = ss.smooth if options is None else partial(ss.iterated_smooth, **options)
        found, expected = (estimator(each, y, inputs=inputs) for each in (model, make()))
        assert_equal_results(found, expected)
        for name in "iterations", "converged":
            assert repr(getattr(found, name, None)) == repr(getattr(expected, name, None))
    with pytest.warns(ss.ConvergenceWarning):
        ss.iterated_smooth(model, y, inputs=inputs, iterations=2, tol=1e-12)


CHANGES = {
    "float32": lambda y, inputs: (y.astype("f"), inputs),
    "swapped bytes": lambda y, inputs: (y.astype(">f8"), inputs),
    "masked": lambda y, inputs: (np.ma.masked_greater(y, 0.5), inputs),
    "batch": lambda y, inputs: (np.stack([y, y + 1]), inputs),
    "no rows": lambda y, inputs: (y[:0], inputs | {"dt": np.ones(0), "H": np.ones((0, 2, 2))}),
    "number": lambda y, inputs: (y, inputs | {"dt": 0.3}),
    "rows": lambda y, inputs: (y, inputs | {"shake": np.linspace(1, 2, len(y))}),
    "integers": lambda y, inputs: (y, inputs | {"dt": np.arange(len(y))}),
    "transposed": lambda y, inputs: (y, inputs | {"H": inputs["H"].transpose(0, 2, 1)}),
}


@pytest.mark.parametrize("change", CHANGES)
def test_arguments_of_another_form_are_read_afresh(change):
    model, first = make(), arguments(0, 5)
    for y, inputs in first, CHANGES[change](*arguments(1, 5)), first:
        assert_equal_results(
            ss.filter(model, y, inputs=inputs), ss.filter(make(), y, inputs=inputs)
        )


def test_one_array_under_two_names_is_not_taken_for_one_input():
    model, (y, inputs) = make(), arguments(0, 5)
    ss.filter(model, y, inputs=inputs | {"shake": inputs["dt"]})
    inputs["shake"] = 3 * inputs["dt"]
    assert_equal_results(ss.filter(model, y, inputs=inputs), ss.filter(make(), y, inputs=inputs))


def test_a_repeated_call_refuses_and_warns_as_a_first_does():
    model, (y, inputs) = make(), arguments(0, 5)
    expected = ss.filter(model, y, inputs=inputs)
    for bad_y, bad, message in (
        (y, {"shake": -1.0}, "negative"),
        (y, {"dt": np.ones(4)}, "5 rows"),
        (y, {"typo": 1.0}, "typo"),
        (y[:, :1], {}, "shape"),
        (y + np.inf, {}, "row 0"),
    ):
        with pytest.raises(ValueError, match=message):
            ss.filter(model, bad_y, inputs=inputs | bad)
        assert_equal_results(ss.filter(model, y, inputs=inputs), expected)
    with pytest.warns(ss.PrecisionWarning):
        assert ss.filter(model, y + 1e17, inputs=inputs).mean.shape == (5, 2)


def test_threads_repeat_calls_on_one_model():
    model, calls = make(), [arguments(seed, 300) for seed in range(40)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda call: ss.filter(model, call[0], inputs=call[1]), calls))
    for result, (y, inputs) in zip(results, calls, strict=True):
        assert_equal_results(result, ss.filter(make(), y, inputs=inputs))


def test_nothing_of_a_repeated_call_is_kept():
    model = make()
    for seed in range(2):
        y, inputs = arguments(seed, 5)
        result = ss.filter(model, y, inputs=inputs)
        kept = [weakref.ref(array) for array in (y, inputs["H"], result.chol)]
        del y, inputs, result
        gc.collect()
        assert [reference() for reference in kept] == [None] * 3
