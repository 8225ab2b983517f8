"""A Python model, run from C."""

import ctypes
import gc
import weakref

import c_interface as c
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sqrtslr as ss

# Unlike cffi, this holds the GIL and raises an exception that is set.
OPEN = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(
    int(c.ffi.cast("size_t", c.api.open_model))
)
PRIOR, MOTION = (
    ss.Gaussian([30, 12, 1, -0.5], std=[2, 3, 1, 1]),
    ss.models.constant_velocity(0.4, "dt"),
)


def opened(model, examples=None, dtype="float64", backend="auto"):
    out, given = (
        c.ffi.new("sqrtslr_workspace **"),
        c.ffi.cast("void *", id(examples) * bool(examples)),
    )
    options = c.struct(
        "options", dtype=dtype.upper(), backend=backend.upper(), example_inputs=given
    )
    c.check(OPEN(int(c.ffi.cast("size_t", out)), model, int(c.ffi.cast("size_t", options))))
    return c.ffi.gc(out[0], c.api.close)


@ss.trace
def distance(x, origin, gain):
    return gain * np.hypot(*(x[:2] - origin))


def build():
    ranging = ss.Conditional(distance, std="noise", gate=0.9999)
    return ss.Model(PRIOR, MOTION, ss.models.stack(ranging, ss.models.range_bearing(0.5, 0.02)))


def test_series_and_steps(dtype, backend, tol):
    rng = np.random.default_rng(0)
    given = {"dt": rng.uniform(0.1, 1, 9), "origin": rng.normal(size=(9, 2))}
    given |= {"gain": rng.uniform(1, 2, 9), "noise": rng.uniform(0.3, 1, 9)}
    y = ss.simulate(build(), 9, inputs=given, rng=0)[1].astype(dtype)
    y[2, 0], y[4, 1:], y[8, 0] = np.nan, np.nan, 900
    expected = ss.smooth(build(), y, inputs=given, dtype="float64")
    workspace = opened(build(), {"origin": [0, 0]}, dtype, backend)
    gc.collect()
    moving, *seeing = given.values()
    mean, chol, means = PRIOR.mean.astype(dtype), PRIOR.chol.astype(dtype), np.empty((9, 4), dtype)
    inputs = {"transition_inputs": [moving], "observation_inputs": seeing}
    series = c.struct("series", rows=9, y=y, prior_mean=mean, prior_chol=chol, mean=means, **inputs)
    c.check(c.api.smooth(workspace, series))
    assert_allclose(means, expected.mean, atol=tol)
    assert c.api.report(workspace).log_likelihood == pytest.approx(expected.log_likelihood, tol)
    for k in range(9):
        arguments = [moving[k:]], [each[k:] for each in seeing], mean, chol, y[k]
        c.check(c.api.step(workspace, *map(c.pointer, arguments)))
    assert_allclose(chol, expected.chol[-1], atol=tol)
    assert c.api.report(workspace).rejected
    with pytest.raises(c.StatusError, match="CALLBACK_FAILED"):
        c.check(c.api.predict(workspace, *map(c.pointer, ([-moving], mean, chol))))


def test_a_rotation_and_an_equation():
    pose = ss.Gaussian([*ss.quaternion.exp([0.4, -0.9, 0.3]), 0, 0, 0], std=0.1, rotations=[0])
    for model, name, value in (
        (
            ss.Model(
                pose, ss.models.attitude(0.01, 1e-4, 0.1), ss.models.direction(0.3, (0, 0, 9.8))
            ),
            "gyro",
            [1.0, 2, 3],
        ),
        (ss.Model(PRIOR, ss.models.sde(ss.trace(np.sin), 0.1), ss.models.position(1)), "dt", 0.3),
    ):
        mean, chol, live = model.prior.mean.copy(), model.prior.chol.copy(), ss.Filter(model)
        c.check(c.api.predict(opened(model), *map(c.pointer, ([np.array(value)], mean, chol))))
        live.predict(**{name: value})
        assert_allclose(
            np.append(mean, chol), np.append(live.state.mean, live.state.chol), atol=1e-10
        )


def test_closing_lets_go_of_the_model():
    matrix = np.eye(2, 4)
    sensor = ss.Conditional(matrix, std=1)
    held, workspace = (
        weakref.ref(sensor._parts[0].mean.array),
        opened(ss.Model(PRIOR, MOTION, sensor)),
    )
    del sensor
    gc.collect()
    assert held() is not None
    c.ffi.release(workspace)
    gc.collect()
    assert held() is None


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (ss.Model(PRIOR, MOTION, ss.Conditional(lambda x: x, std=1)), "calls a Python function"),
        (ss.Model(PRIOR, MOTION, ss.Conditional(1, std=1, on=[1])), "take on"),
        (ss.Switching([build(), build()], [[0.9, 0.1], [0.1, 0.9]]), "modes"),
        (None, "Model"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(ss.InputError, match=message):
        opened(model)
