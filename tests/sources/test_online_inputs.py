"""The online filter reads each call's own inputs, whatever their types and layouts."""

import ctypes
import datetime
from functools import cache, partial

import numba
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sqrtslr as ss

PRIOR = ss.Gaussian([0.7, -1.2], cov=[[0.5, 0.1], [0.1, 0.4]])
ROWS = 40


def move(x, dt, push):
    return 0.8 * x[0] + 0.1 * dt * np.sin(x[1]) + push[0], 0.5 * x[1] - push[1]


def sense(x, mix, on):
    return mix[0, 0] * x[0] + mix[0, 1] * x[1] + on, mix[1, 0] * np.cos(x[0]) + mix[1, 1] * x[1]


def spread(x, level):
    return 0.3 * level, 0.5 + 0.1 * level


SHAPES = {"dt": (), "push": (2,), "mix": (2, 2), "on": (), "level": ()}


def names_of(f):
    return f.__code__.co_varnames[1 : f.__code__.co_argcount]


def vectorized(f):
    def call(x, **inputs):
        return np.stack(np.broadcast_arrays(*f(x.T, **inputs), x[:, 0])[:2], axis=-1)

    return {
        move: lambda x, dt, push: call(x, dt=dt, push=push),
        sense: lambda x, mix, on: call(x, mix=mix, on=on),
        spread: lambda x, level: call(x, level=level),
    }[f]


def in_c(f):
    def call(count, n, size, x, inputs, out, data):
        for p in range(count):
            given = [
                np.reshape(inputs[k * count + p][: np.prod(SHAPES[name], dtype=int)], SHAPES[name])
                for k, name in enumerate(names_of(f))
            ]
            out[p], out[count + p] = f((x[p], x[count + p]), *given)
        return 1

    whole, reals = ctypes.c_int, ctypes.POINTER(ctypes.c_double)
    pointers = reals, ctypes.POINTER(reals), reals, ctypes.c_void_p
    pointer = ctypes.CFUNCTYPE(whole, whole, whole, whole, *pointers)(call)
    return ss.CFunction(pointer, inputs={name: SHAPES[name] for name in names_of(f)}, shape=(2,))


KINDS = {
    "plain": lambda f: f,
    "vectorized": vectorized,
    "traced": ss.trace,
    "numba": numba.njit,
    "C": in_c,
}


@cache
def model_of(kind):
    if kind == "named":
        moving = ss.models.constant_velocity("level", "dt", dimensions=1)
        sensors = ss.Conditional("mix", std="level"), ss.models.range(1, "push")
        return ss.Model(PRIOR, moving, ss.models.stack(*sensors))
    made, options = KINDS[kind], {"vectorized": kind == "vectorized"}
    moving = ss.Conditional(made(move), std=0.3, **options)
    return ss.Model(PRIOR, moving, ss.Conditional(made(sense), std=made(spread), **options))


def layouts(array):
    yield array
    yield array.tolist()
    yield array.astype(array.dtype.newbyteorder())
    yield np.ma.array(array)
    yield ss.Constant(array)
    if array.ndim:
        yield np.asfortranarray(array)
        yield np.repeat(array, 2, axis=-1)[..., ::2]
        yield array[::-1].copy()[::-1]
        yield (pd.Series if array.ndim == 1 else pd.DataFrame)(array)
    else:
        yield array[()]


def disguised(rng, value):
    """The same numbers, in any type that holds them and any layout."""
    types = "f8", "f4", "f2", "i8", "i4", "i1", "u8", "u1"
    fitting = [t for t in types if (np.abs(value).astype(t) == value).all()]
    forms = list(layouts(np.asarray(value).astype(rng.choice(fitting or ["f8"]))))
    return forms[rng.integers(len(forms))]


def drawn(rng, name):
    """Mostly whole numbers, so that one type lasts for several calls while its values change."""
    whole = rng.integers(1, 5, (ROWS, *SHAPES[name])).astype(float)
    whole[rng.random(ROWS) < 0.2] += 0.25
    whole[rng.random(ROWS) < 0.1] += 0.1
    return whole % 2 // 1 if name == "on" else whole


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", [*KINDS, "named"])
def test_it_agrees_with_the_batch_filter(kind, seed, dtype, backend, tol):
    rng, model = np.random.default_rng(seed), model_of(kind)
    inputs = {name: drawn(rng, name) for name in SHAPES if name in model._takes}
    y = ss.simulate(model, ROWS, inputs=inputs, rng=seed)[1]
    expected = ss.filter(model, y, inputs=inputs)
    live = ss.Filter(model, dtype=dtype, backend=backend)

    def given(row, conditional):
        values = {name: disguised(rng, inputs[name][row]) for name in sorted(conditional._takes)}
        if "on" in values and rng.random() < 0.5:
            values["on"] = bool(inputs["on"][row])
        if "dt" in values and kind in ("traced", "C", "named") and rng.random() < 0.3:
            values["dt"] = datetime.timedelta(seconds=inputs["dt"][row])
        return values

    for row in range(ROWS):
        live.predict(**given(row, model.transition))
        live.preview(y[row], **given(row - 1, model.observation))
        live.update(y[row], **given(row, model.observation))
        assert_allclose(live.state.mean, expected.mean[row], tol, tol, err_msg=f"row {row}")
        assert_allclose(live.state.chol, expected.chol[row], tol, tol, err_msg=f"row {row}")


@pytest.mark.parametrize("kind", ["plain", "traced", "numba"])
@pytest.mark.parametrize("number", [int, np.int8, np.uint64, np.float32, np.array])
def test_a_whole_number_changes(kind, number, dtype):
    step = ss.Conditional(KINDS[kind](lambda x, dt: x + dt), std=0)
    live = ss.Filter(ss.Model(ss.Gaussian(0, std=1), step, ss.Conditional(1, std=1)), dtype=dtype)
    live.predict(dt=number(1))
    live.predict(dt=number(10))
    assert live.state.mean == pytest.approx([11])


def test_an_array_that_the_caller_overwrites():
    live, push = ss.Filter(model_of("traced")), np.array([1, 2])
    live.predict(dt=1, push=push)
    push[:] = 3, -4
    live.predict(dt=1, push=push)
    inputs = {
        "dt": 1,
        "push": [[1, 2], [3, -4]],
        "mix": ss.Constant(np.eye(2)),
        "on": 0,
        "level": 1,
    }
    expected = ss.filter(model_of("traced"), np.full((2, 2), np.nan), inputs=inputs)
    assert_allclose(live.state.mean, expected.mean[-1], rtol=1e-12)


def test_landmarks_in_whole_numbers():
    @ss.trace
    def sight(x, landmark, offset):
        away = landmark - x[:2] - offset * np.array([np.cos(x[2]), np.sin(x[2])])
        return np.linalg.norm(away), np.arctan2(away[1], away[0]) - x[2]

    truth, seen = np.array([1, 2, 0.5]), partial(sight, offset=0.2)
    sensor = ss.Conditional(seen, std=[0.1, 0.02], angles=[1])
    live = ss.Filter(ss.Model(ss.Gaussian(truth + 0.2, std=0.3), ss.Conditional(1, std=0), sensor))
    for landmark in [[4, 6], [9, 1]] * 20:
        live.update(seen(truth, np.array(landmark)), landmark=landmark)
    assert_allclose(live.state.mean, truth, atol=0.02)
