"""The rise of a fresh process's peak resident memory during one call, with the paper's compiled
model; Linux only. A result's size is that of its means, factors, innovations, NIS and rejections.
What a smoother keeps for sampling counts towards the peak and not towards the result.
"""

import multiprocessing
import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from report import Row, at_most, verdict
from workloads import ESTIMATORS, circling, paper, tracks

STATUS = Path("/proc/self/status")
FIELDS = ("mean", "chol", "innovations", "nis", "rejected")
UNMEASURED = Row("not measured", f"needs {STATUS}")


def resident(field):
    return int(re.search(rf"{field}:\s*(\d+) kB", STATUS.read_text())[1]) * 1024


def in_child(estimator, path):
    run, y = partial(ESTIMATORS[estimator], paper.MODEL), np.load(path)
    run(y[..., :2, :])  # so that loading code is not counted
    before = resident("VmRSS")
    result = run(y)
    rise = resident("VmHWM") - before
    size = 0 if estimator == "log-likelihood" else sum(getattr(result, f).nbytes for f in FIELDS)
    return rise / 1e6, size / 1e6


def peak(estimator, y):
    """The peak beyond the input, and the result's size, in MB.

    The input comes from a file, since making it would leave a peak of its own.
    """
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, spawn) as child:
        np.save(path := Path(folder, "y.npy"), y)
        return child.submit(in_child, estimator, path).result()


def over_result(estimator, make, count, limit, clock):
    if not STATUS.exists():
        return UNMEASURED
    rise, size = peak(estimator, make(count // 10 if clock.quick else count))
    return Row(
        f"peak {rise:.1f} MB", f"result {size:.1f} MB", rise / size, at_most(rise / size, limit)
    )


def over_length(clock):
    if not STATUS.exists():
        return UNMEASURED
    lengths = (10**5, 10**4) if clock.quick else (10**6, 10**5)
    long, short = (peak("log-likelihood", circling(steps))[0] for steps in lengths)
    return Row(
        f"{lengths[0]:,} steps: {long:.2f} MB",
        f"{lengths[1]:,} steps: {short:.2f} MB",
        floor=verdict("within 0.5 MB", long - short <= 0.5),
    )


ROWS = {
    f"memory, {estimator}, {name}": partial(over_result, estimator, make, count, limit)
    for estimator, limit in (("filter", 1.5), ("smoother", 5), ("10-pass smoother", 5))
    for name, make, count in (("one long track", circling, 10**5), ("a batch", tracks, 10**3))
}
ROWS["memory, log-likelihood"] = over_length
