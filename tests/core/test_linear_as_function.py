"""A linear map gives the Kalman answer as a function too, however the function returns it."""

import array
import io
from collections import deque
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from any_rank import exact_answer
from every_way import SERIES, Case, assert_every_way, rules, wrap
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.io import loadmat, savemat
from test_properties import backends, estimators, rule_names, seeded, seeds

import sqrtslr as ss


def from_a_file(value):
    file = io.BytesIO()
    savemat(file, {"value": value})
    return loadmat(io.BytesIO(file.getvalue()))["value"].reshape(np.shape(value))


def unaligned(value):
    room = np.zeros(value.size * 8 + 1, np.uint8)[1:].view(float).reshape(value.shape)
    room[:] = value
    return room


ARRAYS = {
    "little-endian": lambda v: v.view(np.dtype("f8").newbyteorder("<")),
    "big-endian": lambda v: v.astype(">f8"),
    "with metadata": lambda v: v.astype(np.dtype(float, metadata={"unit": "m"})),
    "from a file": from_a_file,
    "long": lambda v: v.astype(np.longdouble),
    "objects": lambda v: v.astype(object),
    "unaligned": unaligned,
    "reversed": lambda v: v[..., ::-1].copy()[..., ::-1],
    "masked": np.ma.array,
    "subclass": lambda v: v.view(np.recarray),
    "memoryview": lambda v: memoryview(v.copy()),
}
CONTAINERS = ARRAYS | {
    "list": np.ndarray.tolist,
    "tuple of arrays": lambda v: tuple(np.array(k, ">f8") for k in v),
    "column": lambda v: v[:, None],
    "row from a file": lambda v: from_a_file(v[None]),
    "series": pd.Series,
    "deque": deque,
    "array.array": lambda v: array.array("d", v),
    "fractions": lambda v: [Fraction(k) for k in v],
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_a_walk_in_any_container(name, dtype, tol):
    contain = CONTAINERS[name]
    for vectorized in (False, True) if name in ARRAYS else (False,):
        same = ss.Conditional(lambda x: contain(x.astype(float)), std=1, vectorized=vectorized)
        model = ss.Model(ss.Gaussian(0, std=1), same, same, predict_first=False)
        assert_allclose(ss.filter(model, [0, 5], dtype=dtype).mean[:, 0], [0, 3], atol=tol)


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize("size", [2, 70])
def test_noises_jacobians_measurements_and_inputs_in_any_array(name, size):
    contain, y = ARRAYS[name], np.linspace(1, 2, size)
    sensor = ss.Conditional(
        lambda x, shift: x + shift,
        jacobian=lambda x: contain(np.eye(size)),
        cov=lambda x: contain(3 * np.eye(size)),
    )
    model = ss.Model(ss.Gaussian(contain(0 * y), std=1), ss.Conditional(1, std=0), sensor)
    online = ss.Filter(model, rule=ss.rules.Taylor())
    online.preview(y, shift=0 * y)
    online.update(contain(3 * y), shift=contain(y))
    assert_allclose(online.state.mean, y / 2)


def random_problem(seed, vagueness):
    """An angle, its rate and more; the sensor's first component is an angle too."""
    rng = np.random.default_rng(seed)
    n, m, steps = rng.integers(2, 5), rng.integers(1, 4), rng.integers(1, 7)
    F, H = np.eye(n) + np.triu(rng.normal(0, 1, (n, n)), 1), rng.normal(0, 1, (m, n))
    # Only an angle may depend on the state's, and a whole number of times.
    circular = rng.random() < 0.5
    if circular:
        H[:, 0] = np.eye(m)[0] * rng.choice([-2, 1, 1])
    P = vagueness * np.tril(rng.normal(0, 0.5, (n, n)) + np.eye(n))
    Q, R = rng.normal(0, 0.01, (n, n)), 0.01 * (np.eye(m) + rng.normal(0, 0.2, (m, m)))
    mean = rng.normal(0, 2, n)
    # The truth is near enough to the mean that no innovation passes a half turn.
    x, y = mean + rng.normal(0, 1e-3, n), []
    for _ in range(steps):
        x = F @ x
        y.append(H @ x + R @ rng.normal(0, 0.3, m))
    noises = [{"factor": G} for G in (P, Q, R)]
    case = Case(y, mean, noises[0], F, noises[1], H, noises[2], predict_first=True)
    return case, (0,) * circular


def function_of(matrix, angles, wraps, contain):
    def function(x):
        value = matrix @ x.astype(float)
        value[list(angles)] = wrap(value[list(angles)]) if wraps else value[list(angles)]
        return contain(value)

    return function


@seeded
@given(
    seeds,
    st.sampled_from([0.1, 3, 100, 1e4]),
    st.sampled_from(list(CONTAINERS)),
    st.booleans(),
    rule_names,
    estimators,
    backends,
)
def test_any_container_rule_and_prior_with_angles(
    seed, vagueness, name, wraps, rule, kind, backend
):
    case, angles = random_problem(seed, vagueness)
    model = ss.Model(
        case.model().prior,
        ss.Conditional(
            function_of(case.f, angles, wraps, CONTAINERS[name]), angles=angles, **case.Q
        ),
        ss.Conditional(function_of(case.h, [0], wraps, CONTAINERS[name]), angles=[0], **case.R),
    )
    y = case.rows
    y[:, 0] = wrap(y[:, 0])
    found = SERIES[kind][1](model, y, rule=rules(len(case.mean))[rule], backend=backend)
    mean, cov = exact_answer(case)[SERIES[kind][0]]
    std = np.sqrt(np.diagonal(cov, 0, 1, 2))
    off = found.mean - mean
    off[:, angles] = wrap(off[:, angles])
    assert (np.abs(off) < 1e-4 * std).all()
    assert_allclose(found.std, std, rtol=1e-4)


def test_a_heading_whose_rate_is_vague(dtype, backend, tol):
    y = 0.3 * np.arange(1, 21)
    P, Q, R = ({"factor": np.diag(std)} for std in ([0.1**0.5, 10], [0.01, 0.01], [0.05]))
    line = Case(y, (0, 0), P, [[1, 1], [0, 1]], Q, [[1, 0]], R, predict_first=True)
    expected = exact_answer(line)
    assert expected["filtered"][0][-1, 1] == pytest.approx(0.3, abs=1e-3)
    for kind in ("filtered", "smoothed"):
        expected[kind][0][:, 0] = wrap(expected[kind][0][:, 0])
    case = line.but(y=wrap(y), state_angles=(0,), measured_angles=(0,))
    assert_every_way(case, dtype, backend, 10 * tol, expected)
    one = {"filtered": ([0, 0], [[100.1001, 100], [100, 100.0001]])}
    assert_every_way(case.but(y=[np.nan]), dtype, backend, tol, one)


@pytest.mark.parametrize("std", [4, 2 * np.pi, 4 * np.pi, 300])
@pytest.mark.parametrize("gain", [1, -0.37, 50])
def test_an_angle_of_a_plain_component(std, gain, backend):
    """At 2 pi, the default rule's points are a whole turn from the centre."""
    case = Case([1], (0,), {"std": std}, h=[[gain]], R={"std": 0.05}, measured_angles=(0,))
    variance = 1 / (std**-2 + (gain / 0.05) ** 2)
    posterior = variance * gain / 0.05**2 / variance**0.5, 1
    expected = {"filtered": posterior, "smoothed": posterior}
    assert_every_way(case, "float64", backend, 1e-6, expected, units=variance**0.5)


BOUNDED = {
    "bearing": lambda x: np.arctan2(x[1], x[0]),
    "swing": lambda x: 1.5 * np.sin(x[0] + x[1]),
    "switch": lambda x: 1.5 * np.tanh(30 * (x[0] - 3)),
}


@pytest.mark.parametrize("name", BOUNDED)
@pytest.mark.parametrize("std", [1, 7, 1e3])
@pytest.mark.parametrize("mean", [(3, 1), (-2, 0.3), (4, 0)])
@pytest.mark.parametrize("rule", ["spherical", "hermite", "simplex"])
def test_an_angle_that_cannot_wind_takes_the_nearest_turn(name, std, mean, rule):
    function, prior = BOUNDED[name], ss.Gaussian(mean, factor=std * np.array([[1, 0], [0.4, 0.8]]))
    centre = function(prior.mean)
    nearest = ss.Conditional(lambda x: centre + wrap(function(x) - centre), std=0.1)
    found, expected = (
        ss.invert(sensor, prior, rule=rules(2)[rule])[0]
        for sensor in (ss.Conditional(function, std=0.1, angles=[0]), nearest)
    )
    assert_allclose([wrap(found.mean - expected.mean), found.std], [[0], expected.std], atol=1e-9)


def test_a_bearing_from_a_wide_heading_and_a_wide_place():
    """The bearing stays within a half turn while the heading goes round."""
    prior = ss.Gaussian([3, 1, 0.4], factor=[[9, 0, 0], [2, 7, 0], [5, -4, 6]])
    centre = np.arctan2(1, 3)
    wrapped = ss.Conditional(lambda x: wrap(np.arctan2(x[1], x[0]) - x[2]), std=0.1, angles=[0])
    on_the_line = ss.Conditional(
        lambda x: centre + wrap(np.arctan2(x[1], x[0]) - centre) - x[2], std=0.1
    )
    for found, expected in zip(
        *(ss.regress(s, prior) for s in (wrapped, on_the_line)), strict=True
    ):
        assert_allclose(found, expected, atol=1e-9)


def test_an_angle_that_winds_along_a_curve():
    curve, prior = lambda x: x + 0.5 * np.sin(x) + 0.05 * x**2, ss.Gaussian(0.3, std=5)
    sensors = (
        ss.Conditional(lambda x: wrap(curve(x)), std=1, angles=[0]),
        ss.Conditional(curve, std=1),
    )
    fits = (ss.regress(sensor, prior, rule=ss.rules.GaussHermite(3)) for sensor in sensors)
    for found, expected in zip(*fits, strict=True):
        assert_allclose(found, expected, atol=1e-9)
