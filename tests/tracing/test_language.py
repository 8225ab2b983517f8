"""What people write is traced, and the rest is refused with its line and a remedy."""

import copy
import math
import types
from collections import namedtuple
from dataclasses import dataclass
from functools import partial

import numba
import numpy as np
import pytest
from numpy import array, sin
from numpy.testing import assert_allclose
from programs import values

import sqrtslr as ss

STATES = np.random.default_rng(0).normal(0.3, 1, (37, 4))
A = np.random.default_rng(1).normal(size=(4, 4))
Gains = namedtuple("Gains", "near far")


def rotation(angle):
    return array([[np.cos(angle), -sin(angle)], [sin(angle), np.cos(angle)]])


def filled(x):
    out = np.zeros_like(x)
    out[:2], out[3] = x[2:], 2
    out[1:] += x[0] * np.ones(3)
    out *= 0.5
    out[out < 0] = 0
    x[0] = 7
    return out + x


def filled_by_type(x):
    out, matrix = np.empty(2, x.dtype), np.eye(2, dtype=object)
    out[...], matrix[0, 1] = x[..., 1], x[3]
    return np.sqrt(abs(matrix.astype(x.dtype) @ out))


def runge_kutta(x, steps=5, h=0.02):
    def rate(x):
        a, b, c, d = x
        return np.array([b, -np.sin(a) - min(max(b, -0.5), 0.5), d, np.clip(a * c, -1, 1)])

    for _ in range(steps):
        k1 = rate(x)
        k2 = rate(x + h / 2 * k1)
        k3 = rate(x + h / 2 * k2)
        x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(x + h * k3))
    return x


def branches(x):
    if x[0] > 0 and not x[1] > 1:
        return np.log(x[0]), 1
    if -1 < x[0] < x[2] or np.isclose(x[3], 0):
        return [np.sqrt(x[0] + 1) if x[0] > -1 else 0, x[1]]
    return x[2:]


def newton(x):
    root = 1.0
    for _ in range(12):
        step = (root**2 - 2 - np.sin(x[0])) / (2 * root)
        if abs(step) < 1e-6:
            break
        root -= step
    return root


class Spring:
    stiffness = 3.0

    def force(self, x):
        return -self.stiffness * np.array([x[0], x[1] ** 3])

    __call__ = force


def saturated(x):
    return np.sin(np.array([x[1], max(min(x[0], 1), -1), 0.5, x[3]]))


def euler(x, rate=saturated):
    for _ in range(8):
        x = x + 0.1 * rate(x)
    return x


@dataclass(frozen=True)
class Plant:
    gain: float

    def rate(self, x):
        return self.gain * saturated(x) + np.exp(np.array([x[0], 0, 0, 0]).clip(-1, 1))

    def step(self, x):
        return euler(x, self.rate)


def exhaustive(x):
    if x[0] < 0:
        value = -1.0
    elif x[0] >= 0:
        value = x[1]
    if x[2] < 0:
        return value
    elif x[2] >= 0:
        return x[3]


plant = Plant(0.7)
helpers = types.ModuleType("helpers")
helpers.lengths = lambda x: np.sqrt(np.array([x[0] ** 2, 4.0]))
jitted, traced = numba.njit(lambda x: x[0] * np.exp(x[1])), ss.trace(lambda x: np.tanh([x[2], 1]))

WRITTEN = {
    "operators": lambda x: (x[0] % 0.7, x[1] // 0.3, 2 ** x[2], +x[3], *divmod(x[0], -0.4)),
    "slices": lambda x: np.concatenate([x[::-2], x[[0, 0]], [1.5], x[None, 1:2][0]]),
    "stack": lambda x: np.stack([x[:2], [x[3], 0]], axis=1).T.reshape(-1),
    "hstack": lambda x: np.exp(np.hstack([x[0], 1, np.vstack([x, x**2])[1]])),
    "r_": lambda x: np.cos(np.r_[x[1:], 2.5, x[0]]),
    "matrices": lambda x: np.r_[A @ x, x @ A, np.dot(A, x), x.dot(x), np.outer(x, x) @ x],
    "helper": lambda x: rotation(x[2]) @ rotation(0.3) @ x[:2],
    "block": lambda x: np.block([[rotation(x[0]), np.eye(2)], [np.diag(x[2:]), A[2:, 2:]]]) @ x,
    "cross": lambda x: np.r_[np.cross(x[:3], x[1:]), np.cross([0, 0, 1], [x[0], 2, x[3]])],
    "sums": lambda x: (x.sum(), sum(x), np.mean(x), x.prod(), *np.cumsum(x), *(A * x).sum(0)),
    "counts": lambda x: ((x > 0).sum(), np.any(x > 1), (x > -1).all(), ~(x[0] > 0) & (x[1] > 0)),
    "norms": lambda x: np.r_[[np.linalg.norm(x, k) for k in (None, 1, 2, 3, np.inf)]],
    "norm of rows": lambda x: np.linalg.norm(A - x, axis=1) + np.linalg.norm([x[0], 3]),
    "where": lambda x: np.where(x > 0, np.log(x), np.where(x[0], 1 / x, 0)),
    "clip": lambda x: np.r_[np.clip(x, -0.5, x[3] ** 2), x.clip(0), np.clip(x[0], None, 0.2)],
    "many clips": lambda x: np.clip(np.array([x[0] * k for k in range(20)]), -1, 1),
    "extremes": lambda x: (x.max(), np.min(x), max(x), min(x[0], 0, x[1]), np.max([x[0], 0.1])),
    "abs": lambda x: np.r_[abs(x), np.abs(x[0]), np.sinc(x), round(x[1], 1), np.round(x[2])],
    "asarray": lambda x: np.maximum(np.asarray(x), 0) + np.polyval([1, 2, 3], x[0]),
    "column": lambda x: A @ x.reshape(4, 1),
    "constant": lambda x: (1, np.float32(2.5)),
    "other modules": lambda x: helpers.lengths(x) * jitted(x) + traced(x) + math.sqrt(2),
    "select": lambda x: np.select([x < 0, x > 1], [-x, x * x], 0.5),
    "masks": lambda x: (np.sum(x[x > 0]), np.prod(x[4:]), np.outer(x, x)[x > 0, :].sum()),
    "truths as numbers": lambda x: (x > 0).astype(float) * float(x[0] > 1) + int(x[1] > 0),
    "types": lambda x: copy.deepcopy(x) * np.isscalar(x[0]) * isinstance(x[1], float),
    "multi_dot": lambda x: np.linalg.multi_dot([A, A, x]),
    "a function as a value": partial(euler, rate=plant.rate),
    "methods": plant.step,
    "a global's method": lambda x: plant.step(x),
    "method": Spring().force,
    "callable": Spring(),
    "partial": partial(lambda k, x, gains, i: k * gains.far * x[i], 2.5, gains=Gains(1, A[0]), i=1),
    "a float as a number": partial(lambda x, span: x * math.sqrt(span) * int(span), span=3.5),
    **{
        f.__name__: f
        for f in (filled, filled_by_type, runge_kutta, branches, newton, euler, exhaustive)
    },
}


@pytest.mark.parametrize("name", WRITTEN)
def test_it_takes_what_people_write(name):
    with np.errstate(all="ignore"):
        expected = [np.ravel(WRITTEN[name](x.copy())) for x in STATES]
    assert_allclose(values(WRITTEN[name], STATES), np.array(expected, float), 1e-13, 1e-14)


def test_inputs_of_any_shape_and_kind():
    def function(x, dt, matrix, count, on, spare=2):
        return (matrix @ x[:3]) * dt[..., None] + count // 2 + (spare if on else ~on)

    rng, size = np.random.default_rng(2), len(STATES)
    inputs = {
        "dt": rng.random(size).astype("float32"),
        "matrix": np.asfortranarray(rng.random((size, 2, 3))),
        "count": np.arange(size),
        "on": rng.random(size) < 0.5,
    }
    expected = [function(*each) for each in zip(STATES, *inputs.values(), strict=True)]
    assert_allclose(values(function, STATES, **inputs), expected, 1e-14)


def test_it_can_still_be_called_on_numbers():
    class Body:
        @ss.trace
        def push(self, x, dt=0.5):
            """Words."""
            return x[0] * dt

    assert (Body().push([3.0]), Body.push.__name__, Body.push.__doc__) == (1.5, "push", "Words.")
    assert_allclose(values(Body().push, STATES), STATES[:, :1] * 0.5)
    with pytest.raises(ss.InputError, match="needs a function"):
        ss.trace(3)


def uses_gamma(x):
    return math.gamma(x[0])


def halves(x):
    value = abs(x[0])
    while value > 1:
        value /= 2
    return value


def counts(x):
    return sum(range(int(x[0])))


def looks_up(x):
    return A[x[0] > 0, 1] + [1, 2][x[1]]


def goes_on(x):
    for _ in range(10**9):
        x = x * 1.01
    return x


def swallows(x):
    try:
        return math.gamma(x[0])
    except Exception:
        return 0


def decomposes(x):
    return np.linalg.eigvalsh(np.diag(x))


def leaves_empty(x):
    out = np.empty_like(x)
    return out + 1


@pytest.mark.parametrize(
    ("function", "line", "remedy"),
    [
        (uses_gamma, "math.gamma(x[0])", "needs a float.*elementary functions"),
        (lambda x: 2 * uses_gamma(x), "return math.gamma(x[0])", "needs a float"),
        (swallows, "math.gamma", "needs a float"),
        (lambda x: np.array(x, np.float32), "np.float32", "to float32; leave it as float64"),
        (halves, "while value > 1", "256 paths.*loop a length"),
        (counts, "int(x[0])", "fix the length"),
        (looks_up, "[1, 2][x[1]]", "index np.array"),
        (goes_on, "x * 1.01", "100,000 operations.*numba"),
        (decomposes, "linalg.eigvalsh", "elementary functions"),
        (leaves_empty, "out + 1", "empty array"),
        (lambda x: np.nextafter(x, 1), "nextafter", "calls nextafter"),
        (lambda x: (x[0] > 0) + (x[1] > 0), "(x[0] > 0) +", "two truth values"),
        (lambda x: np.r_[x[0] > 5, 0.5] + np.r_[x[1] > 5, 1], "np.r_", "two truth values"),
        (lambda x: None, "None", "returns None"),
        (lambda x: x[0] * 1j, "1j", "complex"),
    ],
)
def test_what_cannot_be_traced_is_refused_with_its_line(function, line, remedy):
    with pytest.raises(
        ss.ModelError, match=f"observation's mean.*cannot be traced.*{remedy}"
    ) as no:
        values(function, STATES)
    *_, place, code = str(no.value).splitlines()
    assert __file__ in place
    assert line in code


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x + np.random.default_rng().random(),
        lambda x: x[0] if type(x[0]) is np.float64 else 2 * x[0],
        lambda x, calls=[]: calls.append(1) or x * len(calls),
    ],
)
def test_a_trace_that_differs_from_its_function_is_refused(function):
    with pytest.raises(ss.ModelError, match=r"it gives .* but on symbols"):
        values(function, STATES)


def test_the_check_does_not_rest_on_neutral_values():
    def function(x, gain):
        return x * gain if type(gain) is np.float64 else x

    with pytest.raises(ss.ModelError, match="but on symbols"):
        values(function, STATES, gain=np.ones(len(STATES)))


def test_cancellation_does_not_fail_the_check():
    big = np.array([1e16, 1, -1e16, 1])
    assert abs(values(lambda x: (big * (1 + 0 * x)).sum() + big @ (x * 0 + 1), STATES)).max() <= 4


@pytest.mark.parametrize(
    ("function", "complaint"),
    [
        (lambda x: x if x[0] > 0 else x[:2], r"shapes \(4,\) and \(2,\)"),
        (lambda x: (x[0], x[1:]), "differ in length"),
        (lambda x: x[4], "IndexError"),
    ],
)
def test_a_bad_result_is_refused(function, complaint):
    with pytest.raises(ss.ModelError, match=complaint):
        values(function, STATES)


@pytest.mark.parametrize(
    "function",
    [lambda x: x[0, 0], lambda x: x[:, 0], lambda x: math.sin(x[1][0]), lambda x: x.shape[1]],
)
def test_a_function_of_a_column_is_told_the_state_s_shape(function):
    with pytest.raises(ss.ModelError, match=r"on numbers too.*the state has shape \(4,\)") as no:
        values(function, STATES)
    assert "np.where" not in str(no.value)
    assert __file__ in str(no.value)
