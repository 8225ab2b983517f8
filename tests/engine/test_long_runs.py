"""Ctrl-C, the progress bar, and offsets beyond 32 bits."""

import mmap
import signal
import sys
import threading

import numpy as np
import pytest
from drivers import ESTIMATORS, assert_equal_results
from problems import paper_model

import sqrtslr as ss

STEP = ss.Conditional(0.9, std=1)
WALK = ss.Model(ss.Gaussian(0, std=1), STEP, STEP)
Y = ss.simulate(paper_model(), 20, size=40, rng=0)[1]
# Each would take many minutes.
ENDLESS = {
    "rows": lambda: ss.log_likelihood(WALK, np.broadcast_to(0.0, (10**11, 1))),
    "threads": lambda: ss.log_likelihood(WALK, np.broadcast_to(0.0, (64, 10**10, 1)), workers=3),
    "passes": lambda: ss.iterated_smooth(paper_model(), Y, iterations=10**9, tol=0, workers=2),
}


@pytest.mark.parametrize("name", ENDLESS)
def test_ctrl_c_stops_a_run_and_its_threads(name):
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.2, signal.raise_signal, [signal.SIGINT])
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            ENDLESS[name]()
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, earlier)
    assert "sqrtslr" not in [thread.name for thread in threading.enumerate()]


def test_ctrl_c_in_a_python_function_is_not_a_failed_track():
    def interrupted(x):
        raise KeyboardInterrupt

    model = ss.Model(WALK.prior, ss.Conditional(interrupted, std=1), STEP)
    with pytest.raises(KeyboardInterrupt):
        ss.filter(model, np.zeros((3, 4, 1)), on_error="nan")


@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_bar_reaches_the_end(name, capsys, monkeypatch):
    monkeypatch.setattr("tqdm.tqdm.monitor_interval", 0)
    result = ESTIMATORS[name](paper_model(), Y, workers=2, progress=True)
    assert "800/800" in capsys.readouterr().err.split("\r")[-1]
    assert_equal_results(result, ESTIMATORS[name](paper_model(), Y, workers=2))
    assert capsys.readouterr().err == ""


def test_the_bar_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match=r"sqrtslr\[progress\]"):
        ss.filter(WALK, [0], progress=True)


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_offsets_beyond_two_to_the_31_elements(axis, backend):
    try:
        untouched = mmap.mmap(-1, 2**33 + 2**16)
    except (OSError, OverflowError):
        pytest.skip("needs 8 GiB of address space")
    strides = [64, 16, 4]
    strides[axis] = 2**32 + 256
    far = np.ndarray((3, 3, 3), np.float32, untouched, strides=strides)
    far[...] = near = np.arange(1, 28, dtype=np.float32).reshape(3, 3, 3)
    model = ss.Model(ss.Gaussian(np.zeros(3), std=1), STEP, ss.Conditional(1, std="std"))
    result, expected = (
        ss.smooth(model, y, inputs={"std": ss.PerTrack(y)}, backend=backend) for y in (far, near)
    )
    assert_equal_results(result, expected)
