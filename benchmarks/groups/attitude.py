"""Filters of one track with a rotation in the state, on simulated data. The attitude model has a
gyro's biases and two direction sensors, measured at every row. The navigator is that of
`examples/inertial_navigation.py`: 15 states and 12 noises that enter a traced function, with a fix
at every hundredth row.
"""

import runpy
from functools import partial
from pathlib import Path

import numpy as np
from report import Row, compared, verdict
from timing import Disagreement, Entry

import sqrtslr as ss

NAVIGATOR = Path(__file__).resolve().parents[2] / "examples" / "inertial_navigation.py"


def tumbling(rows):
    models, dt = ss.models, 0.01
    model = ss.Model(
        ss.Gaussian([0, 0, 0, 1, 0, 0, 0], std=[0.1] * 3 + [0.01] * 3, rotations=[0]),
        models.attitude(0.005, 1e-5, dt),
        models.stack(models.direction(1, (0, 0, 9.81)), models.direction(0.1, (0, 0.4, -0.9))),
    )
    inputs = {"gyro": 2 * np.sin(np.outer(dt * np.arange(rows), [0.7, 1.1, 1.9]))}
    return model, ss.simulate(model, rows, inputs=inputs, rng=0)[1], inputs


def flying(rows):
    example = runpy.run_path(str(NAVIGATOR))
    _, inputs, y = example["flight"](rows, np.random.default_rng(0))
    return example["model"], y, inputs


def near(expected, result):
    """The means must be within a tenth of a standard deviation, in all directions together."""
    gap = ss.diagnostics.nees(expected, result.mean).values.max() ** 0.5
    if not gap <= 0.1:
        raise Disagreement(f"its means are off by {gap:.1e}, above 0.1")


def measure(make, aim, clock):
    model, y, inputs = make(500 if clock.quick else 5000)
    run = partial(ss.filter, model, y, inputs=inputs)
    check = partial(near, run())
    entries = {dtype: Entry(partial(run, dtype=dtype), check) for dtype in ("float64", "float32")}
    times = clock.race(entries, len(y))
    met = verdict(f"< {aim} µs", times["float64"].step < aim) if aim else ""
    return Row(*compared(times), aim=met)


ROWS = {
    "attitude filter, two directions": partial(measure, tumbling, 3),
    "inertial navigator, traced": partial(measure, flying, None),
}
