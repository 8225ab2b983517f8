"""A trace is used again when nothing that it read has changed, and only then."""

import functools
import math
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest

import sqrtslr as ss
from sqrtslr._sources import recording

GAIN = 1.0


def slope_of(function):
    return ss.regress(ss.Conditional(function, std=1), ss.Gaussian([1.0], std=1)).slope.item()


def gained(value):
    return GAIN * value


@functools.wraps(np.sin)
def disguised(value):
    return GAIN * value


class Pair(NamedTuple):
    first: float = 1.0

    def __call__(self, value):
        return self._gain() * value

    def _gain(self):
        return GAIN


@dataclass(frozen=True)
class Plant:
    size: float = 1.0

    @property
    def gain(self):
        return GAIN * self.size

    def push(self, value):
        return self.gain * value

    def __mul__(self, value):
        return GAIN * value


@pytest.mark.parametrize(
    "helper",
    [
        np.vectorize(gained),
        np.vectorize(gained, otypes=[float]),
        np.vectorize(partial(gained)),
        np.frompyfunc(gained, 1, 1),
        disguised,
        Pair(),
        Plant().push,
        partial(lambda plant, value: plant * value, Plant()),
    ],
)
def test_a_helper_whose_global_changes(helper, monkeypatch):
    function = ss.trace(lambda x: helper(1.0) * x)
    assert slope_of(function) == pytest.approx(1)
    monkeypatch.setitem(globals(), "GAIN", 3.0)
    assert slope_of(function) == pytest.approx(3)


@pytest.mark.parametrize("kind", [np.poly1d, np.polynomial.Polynomial])
@pytest.mark.parametrize("as_method", [False, True])
def test_a_polynomial_that_is_changed_in_place(kind, as_method):
    polynomial = kind([1.0])
    helper = polynomial.__call__ if as_method else polynomial
    function = ss.trace(lambda x: helper(1.0) * x)
    assert slope_of(function) == pytest.approx(1)
    polynomial.coef[0] = 3
    assert slope_of(function) == pytest.approx(3)


def test_a_dataclass_that_is_changed():
    @dataclass
    class Settings:
        gain: float
        scale = 1.0

    settings = Settings(2.0)
    function = ss.trace(lambda x: settings.gain * settings.scale * x)
    assert slope_of(function) == pytest.approx(2)
    settings.gain = 3.0
    assert slope_of(function) == pytest.approx(3)
    Settings.scale = 2.0
    assert slope_of(function) == pytest.approx(6)


def test_a_file_that_is_read_through_a_module(tmp_path):
    file = str(tmp_path / "gain.npy")
    function = ss.trace(lambda x, xp=np: xp.load(file) * x)
    for gain in (2.0, 3.0):
        np.save(file, gain)
        assert slope_of(function) == pytest.approx(gain)


def test_a_dataclass_that_is_known_by_its_identity():
    special = Plant(1.0)
    function = ss.trace(lambda x, plant: (5 if plant is special else plant.size) * x)
    found = [slope_of(partial(function, plant=each)) for each in (Plant(2.0), special, Plant(1.0))]
    assert found == pytest.approx([2, 5, 1])


def test_a_dataclass_whose_floats_are_needed_as_numbers():
    function = ss.trace(lambda x, plant: math.sqrt(plant.size) * x)
    assert [slope_of(partial(function, plant=Plant(k))) for k in (4.0, 9.0)] == pytest.approx(
        [2, 3]
    )


@dataclass(frozen=True, slots=True)
class Spring:
    length: float
    plant: Plant = field(default_factory=Plant)
    stiffness: float = field(init=False)

    def __post_init__(self):
        object.__setattr__(self, "stiffness", math.fabs(self.length))


def swing(x, k, xp=np):
    return x[0] + 0.1 * x[1], x[1] - 0.1 * k * xp.sin(x[0])


FIXED = {
    "frozen dataclass": (lambda x, p: swing(x, p.push(1.0)), Plant),
    "with slots": (lambda x, p: swing(x, p.stiffness * p.plant.size), Spring),
    "dict of arrays": (lambda x, p: swing(x, p["k"][0, 0]), lambda k: {"k": np.array([[k]])}),
    "nested": (lambda x, p: swing(x, p["a"]["b"][0][0]), lambda k: {"a": {"b": [np.array([k])]}}),
    "default module": (lambda x, p, xp=np: swing(x, p, xp), float),
    "fixed module": (lambda x, p: swing(x, *p), lambda k: (k, np)),
}


@pytest.mark.parametrize("name", FIXED)
def test_fit_traces_once(name, monkeypatch):
    def make(function, params):
        transition = ss.Conditional(partial(function, p=packed(params[0])), std=0.03)
        return ss.Model(ss.Gaussian([1, 0], std=0.1), transition, ss.Conditional([[1, 0]], std=0.1))

    (function, packed), traces, record = FIXED[name], [], recording.record_attempts
    monkeypatch.setattr(recording, "record_attempts", lambda run: traces.append(run) or record(run))
    y = ss.simulate(make(function, [2.0]), 40, rng=0)[1]
    found, expected = (ss.fit(partial(make, f), [1.7], y) for f in (ss.trace(function), function))
    assert found.params == pytest.approx(expected.params, 1e-5)
    assert len(traces) == 1


def test_fit_with_a_dataclass_whose_floats_are_needed_as_numbers():
    def make(function, params):
        transition = ss.Conditional(partial(function, p=Plant(params[0])), std=0.03)
        return ss.Model(ss.Gaussian([1, 0], std=0.1), transition, ss.Conditional([[1, 0]], std=0.1))

    def function(x, p):
        return swing(x, math.exp(p.size))

    y = ss.simulate(make(function, [0.7]), 40, rng=0)[1]
    found, expected = (ss.fit(partial(make, f), [0.5], y) for f in (ss.trace(function), function))
    assert found.params == pytest.approx(expected.params, 1e-5)
