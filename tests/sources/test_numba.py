"""Numba functions give what their Python originals give, with no interpreter."""

import pickle
import sys
from functools import partial

import numba
import numpy as np
import pytest
from drivers import ESTIMATORS, assert_equal_results
from numba.core import event
from numpy.testing import assert_allclose
from problems import with_gaps

import sqrtslr as ss

PRIOR = ss.Gaussian([0.3, -0.2], cov=[[0.5, 0.1], [0.1, 0.4]])
STILL = ss.Conditional(0.9, std=0.5)
RNG = np.random.default_rng(0)
Y = with_gaps(RNG.standard_normal((19, 6, 2)), 0)
INPUTS = {
    "push": np.asfortranarray(RNG.standard_normal((19, 6, 2)), np.float32),
    "axis": np.arange(6, dtype=np.uint8) % 2,
    "on": RNG.random((19, 6)) < 0.5,
}


@numba.njit
def move(x, push, axis, on, gain, table):
    if gain < 0 and on:
        raise ValueError("the gain is negative")
    x[axis] += table[axis, 1] * on
    return gain * np.sin(x[1]) + push[0], x[0] * 0.5 + push[1]


@numba.njit
def sense(x):
    return np.tanh(x)


@numba.njit
def spread(x, floor=0.5):
    return floor + 0.1 * x[0] ** 2


def build(gain=0.8, unwrap=lambda function: function):
    table = np.array([[0, gain], [0, 2 * gain]])
    return ss.Model(
        PRIOR,
        ss.Conditional(partial(unwrap(move), gain=gain, table=table), std=0.5),
        ss.Conditional(unwrap(sense), std=unwrap(spread)),
    )


def interpreted(function):
    return function.py_func


def first_track(inputs):
    return {name: value if name == "axis" else value[0] for name, value in inputs.items()}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_tuple_array_and_scalar_results_with_inputs(name, backend, dtype, tol):
    run, options = ESTIMATORS[name], {"backend": backend, "dtype": dtype}
    for y, inputs in ((Y, INPUTS), (Y[0], first_track(INPUTS))):
        expected = run(build(unwrap=interpreted), y, inputs=inputs)
        assert_equal_results(run(build(), y, inputs=inputs, workers=2, **options), expected, tol)


def test_online_simulated_and_with_other_rules():
    model, plain, inputs = build(), build(unwrap=interpreted), first_track(INPUTS)
    drawn, expected = (ss.simulate(m, 6, size=19, inputs=INPUTS, rng=0) for m in (model, plain))
    assert_allclose(drawn, expected, atol=1e-6)
    for rule in (ss.rules.GaussHermite(5), ss.rules.Taylor()):
        online = ss.Filter(model, rule=rule)
        for row in range(6):
            online.predict(**{name: value[row] for name, value in inputs.items()})
            online.update(Y[0, row])
        total = ss.log_likelihood(plain, Y[0], inputs=inputs, rule=rule)
        assert online.log_likelihood == pytest.approx(total, rel=1e-8)


def test_new_fixed_values_need_no_compilation():
    ss.filter(build(), Y, inputs=INPUTS)
    with event.install_recorder("numba:compile") as recorder:
        result = ss.filter(build(0.3), Y, inputs=INPUTS)
        ss.filter(build(np.float64(0.4)), Y, inputs=INPUTS)
    assert recorder.buffer == []
    assert_equal_results(result, ss.filter(build(0.3, interpreted), Y, inputs=INPUTS), 1e-8)


def test_python_calls_do_not_grow_with_the_series():
    model, counts = ss.Model(PRIOR, STILL, ss.Conditional(sense, std=spread)), []
    for steps in (5, 5, 200):
        events, earlier = [], sys.getprofile()
        sys.setprofile(lambda frame, kind, _, events=events: events.append(kind))
        try:
            ss.smooth(model, np.zeros((steps, 2)))
        finally:
            sys.setprofile(earlier)
        counts.append(events.count("call"))
    assert counts[2] == counts[1] > 0


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_exception_reaches_the_caller(name, dtype, capfd):
    on = np.zeros((19, 6), bool)
    on[17, 4] = True
    with pytest.raises(ValueError, match="the gain is negative") as caught:
        ESTIMATORS[name](build(-1.0), Y, inputs={**INPUTS, "on": on}, dtype=dtype, workers=2)
    assert caught.value.__notes__ == ["raised by the transition's mean, move at row 4 of track 17"]
    assert capfd.readouterr().err == ""


def test_a_result_of_the_wrong_size():
    model = ss.Model(PRIOR, STILL, ss.Conditional(sense, std=1))
    with pytest.raises(ss.ModelError, match=r"sense, must return shape \(3,\), got \(2,\)"):
        ss.filter(model, np.zeros((4, 3)))


def test_an_index_beyond_the_state():
    model = ss.Model(PRIOR, STILL, ss.Conditional(numba.njit(lambda x: x[2]), std=1))
    with pytest.raises(IndexError):
        ss.filter(model, np.zeros(4))


def test_text_cannot_be_an_input():
    with pytest.raises(ss.InputError, match="'axis' must hold numbers"):
        ss.filter(build(), Y, inputs={**INPUTS, "axis": "x"})


def test_a_matrix_result_from_a_function_with_a_float64_signature():
    @numba.njit("float64[:, :](float64[:])")
    def root(x):
        rows = np.empty((3, 2))
        rows[0, 0], rows[0, 1], rows[1, 0], rows[1, 1] = 1, x[0], 0.5, 0
        rows[2, 0], rows[2, 1] = x[1], 2
        return rows.T

    compiled, plain = (
        ss.filter(ss.Model(PRIOR, STILL, ss.Conditional(1, factor=f)), Y, dtype="float32")
        for f in (root, root.py_func)
    )
    assert_equal_results(compiled, plain, 2e-4)


def assert_runs_as(compiled, plain, inputs, dtype, tol):
    """As a mean, and as a noise, whose shape is found by a call from Python. Also online."""
    model, twin = (ss.Model(PRIOR, STILL, ss.Conditional(f, std=f)) for f in (compiled, plain))
    expected = ss.smooth(twin, Y[0], inputs=inputs)
    assert_equal_results(ss.smooth(model, Y[0], inputs=inputs, dtype=dtype), expected, tol)
    online = ss.Filter(model, dtype=dtype)
    for row in range(6):
        online.predict()
        online.update(Y[0, row], **{name: value[row] for name, value in inputs.items()})
    assert online.log_likelihood == pytest.approx(expected.log_likelihood, rel=tol)


@numba.njit
def keywords(x, gain=0.5, *, floor=2.0, push, tilt=0.25):
    return gain * np.tanh(x + push) + floor + tilt * x[::-1] ** 2


@pytest.mark.parametrize("fixed", [{}, {"tilt": 0.1, "gain": 0.3}])
def test_keyword_only_inputs_among_defaults(fixed):
    inputs = {"push": RNG.standard_normal((6, 2))}
    compiled, plain = (partial(f, **fixed) for f in (keywords, keywords.py_func))
    assert_runs_as(compiled, plain, inputs, "float64", 1e-8)


@numba.njit("f4[:](f4[:], f4[:], i4[::1], f4, f4[:, :])")
def narrow(x, push, order, floor, table):
    return np.tanh(x[order] + push) * table[0] + floor


@pytest.mark.parametrize("given", [np.float64, np.float32, np.int64])
def test_arrays_take_the_declared_types(given, dtype):
    inputs = {"push": (2 * RNG.standard_normal((6, 2))).astype(given), "floor": np.arange(2, 8)}
    inputs["order"] = np.array([[0, 1], [1, 0], [1, 1]] * 2)
    compiled, plain = (partial(f, table=np.eye(2) + 0.5) for f in (narrow, narrow.py_func))
    assert_runs_as(compiled, plain, inputs, dtype, 2e-4)


@pytest.mark.parametrize("rule", [None, ss.rules.Taylor()])
def test_a_float32_function_serves_a_float64_run(rule):
    compiled = numba.njit("f4[:](f4[:])")(sense.py_func)
    models = (ss.Model(PRIOR, STILL, ss.Conditional(f, std=1)) for f in (compiled, sense.py_func))
    assert_equal_results(*(ss.filter(model, Y, rule=rule) for model in models), 2e-4)


def test_of_several_signatures_the_one_that_keeps_the_digits_is_used():
    shift = numba.njit(["f4[:](f4[:], f4[:])", "f8[:](f8[:], f8[:])"])(lambda x, u: x + u + 3)
    assert_runs_as(shift, shift.py_func, {"u": INPUTS["push"][0] / 8}, "float64", 1e-12)


def test_an_array_that_its_declared_type_cannot_hold_is_refused():
    model = ss.Model(PRIOR, STILL, ss.Conditional(partial(narrow, table=np.eye(2)), std=1))
    order = np.zeros((6, 2), int)
    order[4, 1] = 2**32
    with pytest.raises(ss.InputError, match=r"'order' holds 4294967296, .* int32 at row 4"):
        ss.filter(model, Y[0], inputs={"push": np.ones((6, 2)), "order": order, "floor": 1})


def counted(x, ticks):
    return x + ticks / 2.0**63


SIGNED, UNSIGNED = numba.njit(counted), numba.njit("f8[:](f8[:], u8)")(counted)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_uint64_is_right_or_refused(name):
    def run(function, **inputs):
        model = ss.Model(PRIOR, STILL, ss.Conditional(function, std=1))
        return partial(ESTIMATORS[name], model, Y[0], inputs=inputs)

    small = np.arange(6, dtype=np.uint64) << np.uint64(60)
    ticks = small.copy()
    again = run(SIGNED, ticks=ticks)
    assert_equal_results(again(), run(counted, ticks=small)(), 1e-8)
    ticks[3] = 2**63 + 5
    assert_equal_results(run(UNSIGNED, ticks=ticks)(), run(counted, ticks=ticks)(), 1e-8)
    fixed = [run(partial(SIGNED, ticks=value)) for value in (2**63 + 5, ticks[3], ticks[2:4])]
    for call in again, *fixed:
        with pytest.raises(ss.InputError, match=f"'ticks' holds {2**63 + 5}, .* int64"):
            call()


def test_a_pickled_model_stays_compiled_and_names_nothing_private():
    model = ss.Model(PRIOR, STILL, ss.Conditional(sense, std=spread))
    expected, stored = ss.smooth(model, Y), pickle.dumps(model)
    assert b"sqrtslr._" not in stored
    assert_equal_results(ss.smooth(pickle.loads(stored), Y), expected)


def test_a_function_that_scales_its_input_in_place():
    @numba.njit
    def pushed(x, push):
        push *= 2
        return x + push[0]

    step, sensor = ss.Conditional(pushed, std=1), ss.Conditional(1, std=1)
    with pytest.raises(ss.ModelError, match=r"pushed.*changes an input"):
        ss.Filter(ss.Model(ss.Gaussian(0, std=1), step, sensor)).predict(push=[1.0, 2.0])
