"""`math`, `float` and `int` take traced values, however the function reaches them."""

import math
import math as m
import threading
from dataclasses import dataclass
from functools import partial
from math import atan2
from math import sin as sine
from types import SimpleNamespace

import numpy as np
import pytest
from programs import assert_agrees, values

import sqrtslr as ss

STATES = np.random.default_rng(0).uniform(0.1, 0.9, (21, 3))
UNARY = """sin cos tan asin acos atan sinh cosh tanh asinh atanh exp exp2 expm1 log log2 log10 log1p
sqrt cbrt erf erfc fabs degrees radians floor ceil trunc isnan isinf isfinite hypot"""
BINARY = "atan2 pow log hypot copysign fmod remainder isclose"


@pytest.mark.parametrize("name", UNARY.split())
def test_functions_of_one_number(name):
    assert_agrees(lambda x: getattr(math, name)(x[0]), STATES)


@pytest.mark.parametrize("name", BINARY.split())
def test_functions_of_two(name):
    f = getattr(math, name)
    assert_agrees(lambda x: (f(x[0], x[1]), f(x[0], 2), f(3, x[1]), f(x[2], x[2])), STATES)


def imports_it(x):
    import math
    from math import cos

    return cos(x[0]) + math.tau * math.exp(x[1])


def closes_over(f):
    return lambda x: f(x[0])


class Geometry:
    def __init__(self, angle=0.5):
        self.angle = angle

    @staticmethod
    def wrap(angle):
        return math.remainder(angle, math.tau)

    @classmethod
    def twice(cls, angle):
        return cls.wrap(2 * angle)

    def bent(self, angle):
        return math.cos(self.angle * angle)

    @property
    def height(self):
        return math.sin(self.angle)


class Tilted(Geometry):
    def slope(self):
        return math.tan(super().height * self.angle)

    def bent(self, angle):
        return 2 * super().bent(angle)


@dataclass(frozen=True)
class Settings:
    link: object = math.tanh


def annotated(x):
    def half(value: float | int | None) -> float:
        return float(value) / 2

    return half(x[0]) * isinstance(x[0], float) * isinstance(2, (str, int)) * float("2.5")


HELPERS, STEPS, SETTINGS = {"bend": lambda v: math.cos(v)}, [math.exp, sine], Settings()
WRITTEN = {
    "imported names": lambda x: (sine(x[0]), atan2(x[1], x[0]), m.acosh(1 + x[2]), m.pi),
    "imported inside": imports_it,
    "closure": closes_over(math.sqrt),
    "default": lambda x, lib=math, f=math.cos: lib.sin(f(x[0])),
    "fixed": partial(lambda x, f, gain: f(gain * x[0]) * math.sqrt(gain), f=math.sin, gain=2.0),
    "mapped": lambda x: list(map(math.sin, x)),
    "containers": lambda x: [HELPERS["bend"](x[0]), *(step(x[1]) for step in STEPS)],
    "attributes": lambda x, n=SimpleNamespace(f=math.erf): SETTINGS.link(n.f(x[0])),  # noqa: B008
    "a class": lambda x: (Geometry.twice(9 * x[0]), Geometry(x[1]).height),
    "a subclass": lambda x: Tilted().slope() * math.sin(x[0]) * isinstance(Tilted(), Geometry),
    "super": lambda x: Tilted().bent(x[0]),
    "sequences": lambda x: (math.fsum(v for v in x), math.dist(x, (1, 2, 3)), math.hypot(*x)),
    "numbers too": lambda x: math.sin(x[0]) * math.prod(x) * math.gamma(2.5) * math.comb(4, 2),
    "float": lambda x: (float(x[0]), np.float64(x[1]), float(x[0] > 0.5), *np.float64(x)),
    "int": lambda x: (int(-9 * x[0]), np.int64(9 * x[1]), *(9 * x - 4).astype(int)),
    "types as types": annotated,
    "dtype": lambda x: np.array([[x[0], 1], [0, x[1]]], dtype=float) @ np.asarray(x, float)[:2],
    "its other names": lambda x: [np.array(x, dtype=k)[0] for k in (np.float64, "f8", np.double)],
    "dtype elsewhere": lambda x: np.full(3, x[0], "float64") + np.stack([x, x], dtype=float)[0],
    "astype": lambda x: x.astype(float) + x[0].astype(np.float64),
    "the source is left alone": lambda x: np.asarray(x, int) + x * np.finfo(float).eps ** 0.01,
    "truths": lambda x: np.diff(np.array([x[0] > 0.5, x[1] > 0.5, x[2]], float)),
    "integers beside symbols": lambda x: np.array([x[0], 2, 10**10]) ** -1 / np.array([x[1], 2, 3]),
    "a number's clip": lambda x: (x[0].clip(0.5, None), x[1].clip(max=0.5), x[2].clip(0.2, 0.4)),
    "like": lambda x: np.zeros(1, like=x) + np.ones(3, like=x) + np.array([x[0]], like=x),
}


@pytest.mark.parametrize("name", WRITTEN)
def test_it_takes_what_people_write(name):
    assert_agrees(WRITTEN[name], STATES)


@pytest.mark.parametrize(
    ("function", "outside"),
    [
        *((f, -1) for f in (math.sqrt, math.log1p, math.atanh, lambda a: math.pow(a, 0.5))),
        *((f, 0) for f in (math.log, math.log2, math.log10, lambda a: math.fmod(1, a))),
        *((f, 1.5) for f in (math.asin, math.acos, lambda a: math.acosh(2 - a))),
        (lambda a: math.log(2, a), 1),
        (int, np.nan),
    ],
)
def test_outside_its_domain_it_raises_though_no_nan_would_show(function, outside):
    with pytest.raises((ValueError, ZeroDivisionError), match="at row 0 of track 1") as caught:
        values(lambda x, u: function(u) > 0, STATES[:4], u=[0.5, outside, 0.5, 0.5])
    assert not isinstance(caught.value, ss.ModelError)


def test_a_domain_counts_only_on_its_own_path():
    assert_agrees(lambda x: math.sqrt(x[0] - 0.5) if x[0] > 0.5 else math.log(0.6 - x[0]), STATES)


def test_a_domain_error_that_the_function_catches_is_reported():
    def function(x):
        try:
            return math.sqrt(x[0] - 0.5)
        except ValueError:
            return 0.0

    with pytest.raises(ss.ModelError, match=r"outside a function's domain.*test for it with if"):
        values(function, STATES)


def test_other_threads_see_nothing():
    def look():
        seen.append((math.sin, np.zeros, float, type(np.eye(2)), type(ss.trace(np.eye)(2))))

    def function(x):
        in_another_thread()
        out = np.zeros(1)
        out[0] = math.sin(float(x[0]))
        return out

    class Elsewhere:
        def __call__(self):
            thread = threading.Thread(target=look)
            thread.start()
            thread.join()

        __neg__ = __call__  # An object with operators runs as it is.

    seen, in_another_thread = [], Elsewhere()
    look()
    assert_agrees(function, STATES)
    assert len(seen) > 3
    assert set(seen) == {seen[0]}
