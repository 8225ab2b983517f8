"""Shuffled pandas frames with dates, under a constant velocity with n = 4, on one thread. A skewed
table has one long track, and a hundredth as many tracks of ten rows as that has rows. Its times
and its peak memory are for each row, from the frame to the filter's result, and count as linear
if they are at most a quarter more at ten times the size. An uneven table has 10⁶ rows in tracks of
1 to 200; preparing it is making the Table.
"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from report import Row, at_most, compared, number

import sqrtslr as ss

from .memory import STATUS, UNMEASURED, resident

MODEL = ss.Model(
    ss.Gaussian(np.zeros(4), std=10), ss.models.constant_velocity(0.1, "dt"), ss.models.position(5)
)
smooth = partial(ss.smooth, MODEL, workers=1)
prepare = partial(ss.Table, y=["east", "north"], time="time", by="ship")


def frame_of(lengths):
    rng, rows = np.random.default_rng(0), sum(lengths)
    milliseconds = np.cumsum(rng.integers(500, 1500, rows))
    ship = np.repeat(np.arange(len(lengths)), lengths)
    order, (east, north) = rng.permutation(rows), rng.normal(0, 5, (2, rows))
    time = np.datetime64("2024-01-01", "ms") + milliseconds[order]
    return pd.DataFrame({"time": time, "ship": ship[order], "east": east, "north": north})


def skewed(longest):
    return frame_of([longest] + [10] * (longest // 100))


def filtered(frame):
    return ss.filter(MODEL, prepare(frame), workers=1)


def uneven(clock):
    return frame_of(np.resize(np.arange(1, 201), 400 if clock.quick else 10**4))


def sizes(clock):
    return (10**5, 10**4) if clock.quick else (10**7, 10**6)


def linear(costs, unit=""):
    large, small = costs.values()
    cells = [f"{rows:,} rows: {number(cost)}{unit}" for rows, cost in costs.items()]
    return Row(*cells, large / small, at_most(large / small, 1.25))


def skewed_time(clock):
    frames = {len(frame): frame for frame in map(skewed, sizes(clock))}
    calls = {rows: partial(filtered, frame) for rows, frame in frames.items()}
    return linear({rows: time.step / rows for rows, time in clock.race(calls, 1).items()})


def in_child(longest):
    frame = skewed(longest)
    filtered(frame[:100])  # so that loading code is not counted
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak from making the frame
    before = resident("VmRSS")
    filtered(frame)
    return len(frame), (resident("VmHWM") - before) / len(frame)


def skewed_memory(clock):
    if not STATUS.exists():
        return UNMEASURED
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as children:
        return linear(dict(children.map(in_child, sizes(clock))), " bytes")


def preparing(names, clock):
    frame = uneven(clock)
    if names == "text":
        frame["ship"] = frame["ship"].astype(str)
    calls = {"preparing": partial(prepare, frame), "smoothing": partial(smooth, prepare(frame))}
    *cells, ratio = compared(clock.race(calls, len(frame)))
    return Row(*cells, ratio, at_most(ratio, 1))


def against_batch(clock):
    frame = uneven(clock)
    rng, tracks = np.random.default_rng(0), len(frame) // 100
    y, dt = rng.normal(0, 5, (tracks, 100, 2)), rng.uniform(0.5, 1.5, (tracks, 100))
    calls = {
        "table": partial(smooth, prepare(frame)),
        "a batch of as many rows": partial(smooth, y, inputs={"dt": dt}),
    }
    return Row(*compared(clock.race(calls, len(frame))))


ROWS = {
    "skewed table, time": skewed_time,
    "skewed table, memory": skewed_memory,
    "uneven table, tracks named by numbers": partial(preparing, "numbers"),
    "uneven table, tracks named by text": partial(preparing, "text"),
    "uneven table, smoothing": against_batch,
}
