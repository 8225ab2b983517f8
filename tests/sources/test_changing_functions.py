"""What is inferred about a user's function is certain, or checked, or read afresh."""

import ctypes
import sys
from functools import partial

import numba
import numpy as np
import pandas as pd
import pytest
import scipy
from drivers import ESTIMATORS, run_python
from numpy.testing import assert_allclose

import sqrtslr as ss
from sqrtslr._sources.reach import reach_of

PRIOR = ss.Gaussian([0.5, -2], cov=[[1, 0.3], [0.3, 2]])
STILL = ss.Conditional(1, std=0)
SUM = ss.Model(PRIOR, STILL, ss.Conditional([[1, 1]], std=1))
Y = [1.0, 2.5]


def sensing(function, **noise):
    return ss.Model(PRIOR, STILL, ss.Conditional(function, **noise or {"std": 1}))


def assert_senses_the_sum(model, **options):
    assert_allclose(ss.filter(model, Y, **options).mean, ss.filter(SUM, Y).mean, rtol=1e-10)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_code_that_is_replaced(name):
    def sensor(x):
        return x[0]

    model = sensing(sensor)
    ESTIMATORS[name](model, Y)
    sensor.__code__ = (lambda x: x[0] + x[1]).__code__
    assert ESTIMATORS[name](model, Y).log_likelihood == pytest.approx(ss.log_likelihood(SUM, Y))


def test_code_that_is_replaced_under_a_running_filter():
    def sensor(x):
        return x[0]

    online = ss.Filter(sensing(sensor))
    online.preview(1.0)
    sensor.__code__ = (lambda x: x[0] + x[1]).__code__
    online.update(1.0)
    assert_allclose(online.state.mean, ss.filter(SUM, Y).mean[0])


def peek():
    return sys._getframe(1).f_locals["x"][1]


def through_an_import(x):
    import inspect

    return x[0] + inspect.currentframe().f_locals["x"][1]


FRAME = pd.DataFrame({"one": [1.0]})
TOOLS = [peek]


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x[0] + peek(),
        lambda x: x[0] + TOOLS[0](),
        lambda x, look=peek: x[0] + look(),
        partial(lambda x, look: x[0] + look(), look=peek),
        lambda x: x[0] + FRAME.eval("one * @x[1]").iloc[0],
        lambda x: x[0] + pd.eval("x[1]"),
        lambda x: x[0] + locals()["x"][1],
        through_an_import,
    ],
)
def test_a_function_that_reads_the_state_through_its_frame(function):
    assert reach_of(function) is None
    assert_senses_the_sum(sensing(function))


def test_a_helper_that_is_replaced_by_one_that_does():
    def helper():
        return 0

    model = sensing(lambda x: x[0] + helper())
    assert reach_of(model.observation._parts[0].mean.function) == 1
    ss.filter(model, Y)
    helper = peek  # noqa: F811
    assert_senses_the_sum(model)


@pytest.mark.parametrize(
    ("form", "values"),
    [
        ("std", [2.0, [1.0, 3.0], 0.5]),
        ("cov", [[1.0, 4.0], [[2.0, 1.0], [1.0, 3.0]], 2.0]),
        ("factor", [[[1.0], [2.0]], [[1.0, 0, 1], [0, 2, 1]]]),
    ],
)
def test_a_noise_whose_shape_changes_between_runs(form, values):
    now = []
    model = sensing(1, **{form: lambda x: now[-1]})
    for value in values:
        now.append(value)
        expected = ss.filter(sensing(1, **{form: value}), [Y])
        assert_allclose(ss.filter(model, [Y]).mean, expected.mean)


def test_a_mean_whose_size_changes_between_runs():
    sizes = []
    model = sensing(lambda x: x[: sizes[-1]])
    for size in (1, 2):
        sizes.append(size)
        assert ss.simulate(model, 3, rng=0)[1].shape == (3, size)


@pytest.mark.parametrize("rule", [None, ss.rules.GaussHermite(3), ss.rules.Taylor()])
@pytest.mark.parametrize("mean", [0.5, -40])
@pytest.mark.parametrize("wrap", [lambda f: f, numba.njit], ids=["python", "numba"])
def test_a_deviation_that_scales_with_a_negative_state(wrap, mean, rule):
    signed, positive = (
        ss.filter(
            ss.Model(ss.Gaussian([mean, 1], std=2), STILL, ss.Conditional([[1, 1]], std=std)),
            Y,
            rule=rule,
        )
        for std in (wrap(lambda x: x[0] / 20), lambda x: abs(x[0]) / 20)
    )
    assert_allclose(signed.mean, positive.mean, rtol=1e-12)
    assert_allclose(signed.chol, positive.chol, rtol=1e-12)


@pytest.mark.parametrize("rule", [None, ss.rules.Taylor()])
def test_a_deviation_that_is_negative_whatever_the_state(rule):
    with pytest.raises(ss.ModelError, match=r"negative.*row 1"):
        ss.filter(sensing([[1, 1]], std=lambda x, s: s), Y, inputs={"s": [1, -1]}, rule=rule)


GAIN = 0.0


@pytest.mark.parametrize("options", [{}, {"inline": "always"}])
def test_numba_after_recompile(options, monkeypatch):
    sensor = numba.njit(**options)(lambda x: x[0] + GAIN * x[1])
    model = sensing(sensor)
    ss.filter(model, Y)
    monkeypatch.setitem(globals(), "GAIN", 1.0)
    sensor.recompile()
    assert_senses_the_sum(sensing(sensor))
    assert_senses_the_sum(model)


@pytest.mark.parametrize(
    "jacobian",
    [
        lambda x: ((1.0, 0.0, 1.0), (0.0, 1.0, 1.0)),
        lambda x: ((1, 0.0, 1.0), (0.0, 1, 1.0)),
        lambda x: [[1.0, 0.0, 1.0], [0.0, 1.0, 1.0]],
        lambda x: (np.array([1.0, 0.0, 1.0]), np.array([0.0, 1.0, 1.0])),
        lambda x: ((1.0,), (0.0, 0.0, 1.0), (1.0, 1.0)),
    ],
)
def test_a_numba_jacobian_of_the_wrong_shape(jacobian):
    sensor = ss.Conditional(lambda x: (*x, x.sum()), std=1, jacobian=numba.njit(jacobian))
    with pytest.raises(ss.ModelError, match=r"shape \(3, 2\)|rectangular"):
        ss.regress(sensor, PRIOR, rule=ss.rules.Taylor())


def test_a_numba_jacobian_of_nested_tuples():
    jacobian = numba.njit(lambda x: ((1, 0.0), (0.0, 1), (1.0, 2.0)))
    sensor = ss.Conditional(lambda x: (*x, x.sum()), std=1, jacobian=jacobian)
    assert_allclose(
        ss.regress(sensor, PRIOR, rule=ss.rules.Taylor()).slope, [[1, 0], [0, 1], [1, 2]]
    )


@pytest.mark.parametrize(
    ("function", "p"),
    [
        (lambda x, p: x[0] + 2 * p[1] * x[p[0]], (1, 0.5)),
        (lambda x, p: x[p[0][0]] + p[1][1] * x[p[0][1]], ((0, 1), np.ones(2))),
        (lambda x, p: (p * x).sum(), (1, 1.0)),
    ],
)
def test_numba_with_a_fixed_tuple(function, p):
    assert_senses_the_sum(sensing(partial(numba.njit(function), p=p)))


def test_an_inlined_numba_function_keeps_its_options():
    checked = numba.njit(inline="always", boundscheck=True)(lambda x, k: x[k])
    with pytest.raises(IndexError):
        ss.filter(sensing(checked), Y, inputs={"k": [0, 7]})
    lenient = numba.njit(inline="always", error_model="numpy")(
        lambda x, zero: x[0] + x[1] + 1 / (1 / zero)
    )
    assert_senses_the_sum(sensing(lenient), inputs={"zero": 0.0})


PARALLEL = """
import numba, numpy as np, sqrtslr as ss

@numba.njit(parallel=True)
def halve(x):
    return 0.5 * x

for move in (halve, numba.njit(lambda x: halve(x))):
    prior = ss.Gaussian([1, 2], std=1)
    model = ss.Model(prior, ss.Conditional(move, std=1), ss.Conditional(1, std=1))
    same = ss.Model(model.prior, ss.Conditional(0.5, std=1), model.observation)
    y = np.ones((40, 20, 2))
    assert np.allclose(ss.filter(model, y, workers=4).mean, ss.filter(same, y).mean)
print(numba.threading_layer())
"""


def test_a_parallel_numba_function_under_the_workqueue():
    assert run_python("-c", PARALLEL, NUMBA_THREADING_LAYER="workqueue").strip() == "workqueue"


def test_a_low_level_callable_with_untyped_inputs():
    double, whole, void = ctypes.POINTER(ctypes.c_double), ctypes.c_int, ctypes.c_void_p

    @ctypes.CFUNCTYPE(whole, whole, whole, whole, double, ctypes.POINTER(void), double, void)
    def total(count, n, size, x, inputs, out, data):
        for p in range(count):
            out[p] = x[p] + x[count + p]
        return 1

    assert_senses_the_sum(sensing(scipy.LowLevelCallable(total)))
