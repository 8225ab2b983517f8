"""Repeated calls leak nothing, failing ones included, in Python or on the C heap."""

import contextlib
import copy
import ctypes
import gc
import sys

import numpy as np
import pytest
from problems import paper_model

import sqrtslr as ss

LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None
pytestmark = [
    pytest.mark.skipif(not hasattr(LIBC, "mallinfo2"), reason="needs glibc's mallinfo2"),
    pytest.mark.skipif(hasattr(LIBC, "__asan_init"), reason="the sanitizer replaces malloc"),
]
MODEL = paper_model()
Y = ss.simulate(MODEL, 3, size=9, rng=0)[1]
SPOILED = np.where(np.arange(9)[:, None, None] == 4, np.inf, Y)
ONLINE = ss.Filter(MODEL, lag=4)
REPEATS = 300


class HeapInfo(ctypes.Structure):
    _fields_ = [("counts", ctypes.c_size_t * 10)]


def in_use():
    """Bytes that malloc has handed out, and the number of Python's small blocks."""
    gc.collect()
    LIBC.mallinfo2.restype = HeapInfo
    counts = LIBC.mallinfo2().counts
    return np.array([counts[4] + counts[7], sys.getallocatedblocks()])


def leaks(call):
    """Whether every round keeps something for each call. A cache fills up, and then stops."""
    for _ in range(4):
        before = in_use()
        for _ in range(REPEATS):
            with contextlib.suppress(ss.InputError, ss.ModelError, ZeroDivisionError):
                call()
        if (in_use() - before < [16 * REPEATS, REPEATS / 2]).all():
            return False
    return True


def sensing(function, **options):
    return ss.Model(MODEL.prior, MODEL.transition, ss.Conditional(function, std=1, **options))


def step():
    ONLINE.state = MODEL.prior
    ONLINE.predict()
    ONLINE.update(Y[0, 0], ss.models.range_bearing(10, 0.1))
    copy.copy(ONLINE).smooth()
    ONLINE.update([np.inf, 0])


CALLS = {
    "damped": lambda: ss.iterated_smooth(MODEL, Y[0], damping=True, backend="lapack").sample(),
    "failing in threads": lambda: ss.smooth(MODEL, SPOILED, workers=2),
    "raising": lambda: ss.smooth(sensing(lambda x: 1 / 0), Y[0]),
    "wrong shape": lambda: ss.filter(sensing(lambda x: x, vectorized=True), Y),
    "vectorized": lambda: ss.filter(sensing(lambda x: x[..., :2], vectorized=True), Y),
    "online": step,
    "invert": lambda: ss.invert(MODEL.observation, MODEL.prior),
}


@pytest.fixture(autouse=True)
def quick_collections():
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.mark.parametrize("name", CALLS)
def test_repeated_calls(name):
    assert not leaks(CALLS[name])


def test_a_long_online_run_holds_constant_memory():
    online = ss.Filter(ss.Model(MODEL.prior, *[ss.Conditional(0.5, std=1)] * 2), lag=5)
    assert not leaks(lambda: (online.predict(), online.update(np.ones(5))))


def test_the_measure_sees_small_leaks():
    kept = []
    assert leaks(lambda: LIBC.malloc(8))
    assert leaks(lambda: kept.append(object()))
