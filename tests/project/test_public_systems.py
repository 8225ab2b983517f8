"""An independent prototype's figures for a car with three sensors, and for mapping a park."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from exported import Exported
from numpy.testing import assert_allclose

import sqrtslr as ss

mapping = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "mapping.py"))
)


@ss.trace
def drive(x, dt):
    return x + dt * np.array([x[3] * np.sin(x[2]), x[3] * np.cos(x[2]), x[4], 0, 0, 0])


@ss.trace
def shaking(x, dt):
    return np.sqrt(dt) * np.array([0.1, 0.1, 0.002, 0.5, 0.02, 1e-4])


CAR = ss.Model(
    ss.Gaussian([0, 0, 0, 8, 0, 1], std=[5, 5, 0.1, 1, 0.1, 0.02]),
    ss.Conditional(drive, std=shaking),
    ss.models.stack(
        gyro=ss.Conditional(np.eye(6)[4:5], std=0.003),
        speed=ss.Conditional(ss.trace(lambda x: x[3] * x[5]), std=0.05),
        fix=ss.models.position(0.5),
    ),
)


def earth_centred(latitude, longitude, height):
    squared = 6.69437999014e-3
    normal = 6378137 / np.sqrt(1 - squared * np.sin(latitude) ** 2)
    across = (normal + height) * np.cos(latitude)
    up = (normal * (1 - squared) + height) * np.sin(latitude)
    return np.column_stack([across * np.cos(longitude), across * np.sin(longitude), up])


def car(data):
    """Each sensor's times and values, and the truth's."""

    def read(name):
        return [np.load(data / "car" / "processed_log" / name / part) for part in ("t", "value")]

    gyro, speed, (times, fixes) = map(read, ["IMU/gyro", "CAN/speed", "GNSS/live_gnss_ublox"])
    places = earth_centred(*np.radians(fixes[:, :2]).T, fixes[:, 4])
    a, b = np.radians(fixes[0, :2])
    plane = np.array(
        [[-np.sin(b), np.cos(b), 0], [-np.sin(a) * np.cos(b), -np.sin(a) * np.sin(b), np.cos(a)]]
    )
    when, truth = (
        np.load(data / "car" / "global_pose" / f"frame_{name}") for name in ("times", "positions")
    )
    logs = {
        "gyro": (gyro[0], gyro[1][:, 2]),
        "speed": speed,
        "fix": (times, (places - places[0]) @ plane.T),
    }
    return logs, when, (truth - places[0]) @ plane.T


@pytest.mark.parametrize(
    ("delay", "errors", "total"),
    [(0.08, [0.4774, 0.4737, 0.4250], 33633.690), (0, [1.5399, 1.5399, 1.4656], 33621.569)],
)
def test_a_car_whose_fixes_are_late(data, delay, errors, total):
    logs, when, truth = car(data)
    late = {"gyro": 0, "speed": 0, "fix": delay}
    tables = {k: ss.Table({"t": t - late[k], "y": y}, "y", time="t") for k, (t, y) in logs.items()}
    log = ss.Table.merge(**tables)
    results = ss.filter(CAR, log), ss.smooth(CAR, log)
    live, arriving = ss.Filter(CAR, history=0.1), []
    rows = [(t, name, y) for name, each in logs.items() for t, y in zip(*each, strict=True)]
    for time, name, y in sorted(rows, key=lambda row: row[0]):
        live.push(time - late[name], y, name)
        if name == "gyro":
            arriving.append(live.state.mean)

    times, is_gyro = logs["gyro"][0], np.isfinite(results[0].innovations[:, 0])
    true = np.column_stack([np.interp(times, when, each) for each in truth.T])
    judged = (times >= times[0] + 1) & (times <= when[-1])
    means = np.array([arriving, *(result.mean[is_gyro] for result in results)])
    found = np.sqrt(((means[..., :2] - true)[:, judged] ** 2).sum(-1).mean(-1))
    assert_allclose(found, errors, atol=1e-4)
    assert_allclose([live.log_likelihood, results[0].log_likelihood], total, atol=1e-3)


def test_the_car_exported(data, tmp_path):
    logs = car(data)[0]
    rows = sorted(
        ((t, name, y) for name, each in logs.items() for t, y in zip(*each, strict=True)),
        key=lambda row: row[0],
    )
    devices = [Exported(CAR, tmp_path / k, k, inputs={"dt": 0.01}) for k in ("float64", "float32")]
    live, now, gaps = ss.Filter(CAR), rows[0][0], []
    for time, name, y in rows:
        live.push(time, y, name)
        for device in devices:
            device.call("predict", time - now)
            device.call(f"update_{name}", np.atleast_1d(y))
        now, state = time, live.state
        gaps.append(
            [
                np.c_[each.mean - state.mean, each.chol - state.chol] / state.std[:, None]
                for each in devices
            ]
        )
    assert (np.abs(gaps).max(axis=(0, 2, 3)) < [1e-9, 0.02]).all()


def test_a_map_of_victoria_park(data, backend):
    live, nis = mapping.mapped(mapping.read(data / "park" / "victoria_park.txt"), backend=backend)
    assert live.state.mean.shape == (305,)
    assert_allclose(live.state.mean[:3], [-13.775739, 3.299389, 2.942945], atol=1e-6)
    assert_allclose(live.state.std[:3], [0.146305, 0.316634, 0.012990], atol=1e-6)
    assert np.mean(nis) == pytest.approx(1.82367, abs=1e-5)
    assert live.log_likelihood == pytest.approx(-6934.640, abs=1e-3)
