"""The examples run, and find what they say they find."""

import itertools
import runpy
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import sqrtslr as ss

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.setattr(
        plt, "show", lambda: [plt.figure(n).canvas.draw() for n in plt.get_fignums()]
    )
    yield lambda name: runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    plt.close("all")


def test_radar_tracking(run):
    found = run("radar_tracking")
    misses = [
        np.linalg.norm((found[name].mean - found["truth"])[:, :2], axis=1).mean()
        for name in ("filtered", "smoothed")
    ]
    assert misses[1] < 0.7 * misses[0]
    assert found["nis"].coverage > 0.88


def test_two_sensors_online(run, capsys):
    found = run("two_sensors_online")
    state = found["tracker"].state
    assert np.all(np.abs(state.mean[:2] - found["position_at"](60)) < 3 * state.std[:2])
    printed = capsys.readouterr().out
    assert printed.count("rejected") == 1
    assert "at 41.0 s" in printed


def test_crossing_targets(run):
    """Each target keeps one track through the crossing, and the clutter gets none."""
    found = run("crossing_targets")
    paths, truth = found["paths"], found["truth"]
    assert len(paths) == truth.shape[1]
    followed = set()
    for path in paths.values():
        frames, places = zip(*path, strict=True)
        misses = np.linalg.norm(truth[list(frames)] - np.array(places)[:, None], axis=-1)
        followed.add(target := misses.mean(axis=0).argmin())
        assert len(frames) > 50
        assert misses[:, target].max() < 2
    assert len(followed) == len(paths)


def test_exported_filter(run):
    assert 0 < run("exported_filter")["apart"].max() < 1e-3


def test_inertial_navigation(run):
    found = run("inertial_navigation")
    misses = [
        np.linalg.norm((found[name].mean - found["truth"])[:, :3], axis=1).mean()
        for name in ("filtered", "smoothed")
    ]
    assert misses[1] < 0.5 * misses[0] < 1.5
    # The errors of one flight change slowly, so their mean is little surer than one row's.
    assert found["nees"].values.mean() == pytest.approx(15, abs=4)
    assert found["nees"].coverage > 0.9


def test_inertial_navigation_at_rest():
    """The heading's deviation should stay near 0.296. The manual says how far it falls short."""
    found = runpy.run_path(str(EXAMPLES / "inertial_navigation.py"))
    model, rows, claimed = found["model"], 6000, []
    mean, std = model.prior.mean.copy(), model.prior.std.copy()
    mean[3], std[8] = 0, 0.3
    model = ss.Model(ss.Gaussian(mean, std=std, rotations=[6]), model.transition, model.observation)
    for rng in map(np.random.default_rng, range(12)):
        draw, w = std * rng.normal(size=15), found["NOISE"] * rng.normal(size=(rows, 12))
        x = np.r_[mean[:3] + draw[:3], 0, 0, 0, ss.quaternion.exp(draw[6:9]), draw[9:]]
        force = ss.quaternion.rotate(ss.quaternion.conjugate(x[6:10]), -found["GRAVITY"])
        imu = {"accel": force + x[10:13] + w[:, :3], "gyro": x[13:] + w[:, 3:6]}
        y = np.full((rows, 3), np.nan)
        y[99::100] = found["antenna"](x) + found["FIX_STD"] * rng.normal(size=(60, 3))
        claimed.append(ss.filter(model, y, inputs=imu).std[-1, 8])
    assert 0.17 < min(claimed) < max(claimed) < 0.296
    assert np.mean(claimed) > 0.21


def test_fleet_log(run):
    found = run("fleet_log")
    log, doubted = found["log"], found["doubted"]
    assert not log["time"].is_monotonic_increasing
    assert log["vehicle"].value_counts().is_unique
    assert found["miss"].max() < 20
    assert log["wild"].sum() > 10
    assert doubted[log["wild"]].all()
    assert doubted[~log["wild"]].mean() < 0.01


def test_numba_model(run):
    found = run("numba_model")
    assert np.all(np.abs(found["fitted"].params - [1.5, 0.3]) < 3 * found["fitted"].std)
    assert found["nees"].values.mean() == pytest.approx(2, abs=0.4)


def test_fit_co2(run):
    found = run("fit_co2")
    assert found["y"].isna().any()
    assert found["fitted"].converged
    assert found["period"] == pytest.approx(365.25, abs=2)
    errors = np.abs(found["weekly"] - found["centre"])
    assert np.mean((errors < found["half"])["1968":]) > 0.9
    assert found["half"][-1] < 5


def test_manoeuvring_flight(run):
    found = run("manoeuvring_flight")
    miss, y = found["miss"], found["y"]
    levels = itertools.product([0.1, 0.3, 1, 3, 10], [0.001, 0.003, 0.006, 0.01, 0.02])
    singles = [found["single"], *map(found["turning"], levels)]
    for name, estimator in ("filtered", ss.filter), ("smoothed", ss.smooth):
        assert found[name].mean.dtype == np.float32
        assert miss(found[name]) < 0.9 * min(miss(estimator(single, y)) for single in singles)
        assert miss(found[name]) == pytest.approx(miss(estimator(found["model"], y)), rel=1e-3)
    assert np.mean(found["smoothed"].modes.argmax(axis=1) == (found["rate"] != 0)) > 0.95
