"""Tracing leaves a library's state alone, and still sees into an installed formula."""

import runpy
import types

import numpy as np
import pytest
from drivers import run_python
from numpy.testing import assert_allclose
from programs import values

import sqrtslr as ss

STATES = np.random.default_rng(0).standard_normal((5, 2))
MACHINERY = """
import numpy as np

class Device:
    def put(self, values):
        self.count = len(values)
        return np.array(values, float)

class Context:
    device = None

CPU, CONTEXT, STARTS, HANDLERS = Device(), Context(), 0, []

def _count():
    global STARTS
    STARTS += 1

def _register():
    HANDLERS.append(np.sin)

def array(values, device=None):
    if CONTEXT.device is None:
        CONTEXT.device = device or CPU
        _count()
        _register()
    return CONTEXT.device.put(values)

def state():
    return CONTEXT.device is CPU, STARTS, HANDLERS == [np.sin]
"""
FORMULAS = """
import numpy as np

GAINS = {"near": 2.0}

def _bent(x):
    return np.sin(np.array([x[0], 0.5])) * GAINS["near"]

def bent(x):
    return _bent(x)

class Spring:
    def force(self, x):
        return np.exp(np.array([1.0, x[1]]))
"""
MODEL = """
import sqrtslr as ss

spring = Spring()

def pushed(x):
    return spring.force(x) + np.cos(np.array([x[0], 1.0]))
"""


@pytest.fixture
def install(tmp_path):
    def module(source):
        file = tmp_path / "site-packages" / "library.py"
        file.parent.mkdir()
        file.write_text(source)
        library = types.ModuleType("library")
        vars(library).update(runpy.run_path(str(file), run_name="library"))
        return library

    return module


@pytest.mark.parametrize("names_its_device", [False, True])
def test_a_trace_that_is_refused(install, names_its_device):
    library = install(MACHINERY)

    def function(x):
        return library.array(x, library.CPU if names_its_device else None)

    with pytest.raises(ss.ModelError, match=r"(?s)cannot be traced.*return library\.array"):
        values(function, STATES)
    assert library.state() == (True, 1, True)


def test_a_trace_that_is_taken(install):
    library = install(MACHINERY)
    assert_allclose(values(lambda x: library.array([1, 0]) @ x, STATES), STATES[:, :1])
    assert library.state() == (True, 1, True)


def test_installed_formulas(install):
    library = install(FORMULAS)
    spring = library.Spring()
    for function in (library.bent, lambda x: library.bent(x) + spring.force(x)):
        assert_allclose(values(function, STATES), list(map(function, STATES)))


def test_an_installed_model(install):
    function = install(FORMULAS + MODEL).pushed
    assert_allclose(values(function, STATES), list(map(function, STATES)))


WITH_JAX = """
import jax, jax.numpy as jnp, sqrtslr as ss

for function in (lambda x: jnp.array([1.0, 0.0]) @ x, lambda x: jnp.stack([x[0], 1.0]), jnp.flip):
    try:
        ss.regress(ss.Conditional(ss.trace(function), std=1), ss.Gaussian([1, 2], std=1))
    except ss.ModelError:
        print("refused")
jax.random.normal(jax.random.key(0))
print(jax.grad(lambda x: jnp.array([3.0, 0.0]) @ x)(jnp.ones(2))[0])
"""


def test_jax():
    pytest.importorskip("jax")
    assert run_python("-c", WITH_JAX).split() == ["refused"] * 3 + ["3.0"]
