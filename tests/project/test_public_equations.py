"""Published figures, and those of an independent prototype, for differential equations."""

import runpy
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sqrtslr as ss

MODELS = Path(__file__).parents[2] / "benchmarks" / "equation_models.py"
equations = SimpleNamespace(**runpy.run_path(str(MODELS)))
GRAVITY, FLATTENING, RADIUS, SPIN = 3.986004418e14, 1.08262668e-3, 6378137, 7.292115e-5


def pelts(data):
    frame = pd.read_csv(
        data / "lynx" / "hudson-bay-lynx-hare.csv", comment="#", skipinitialspace=True
    )
    return np.log(frame[["Hare", "Lynx"]].to_numpy())


@ss.trace
def orbiting(x):
    """In the frame that turns with the Earth."""
    place, velocity = x[:3], x[3:]
    square = place @ place
    bulge = (
        1.5 * FLATTENING * RADIUS**2 / square * (np.array([1, 1, 3]) - 5 * place[2] ** 2 / square)
    )
    pull = -GRAVITY * place * (1 + bulge) / square**1.5
    turning = SPIN * (SPIN * place[:2] + 2 * np.array([velocity[1], -velocity[0]]))
    return np.concatenate([velocity, pull[:2] + turning, pull[2:]])


def orbit(data):
    lines = (data / "orbit" / "igs15904.sp3").read_text().splitlines()
    places = 1e3 * np.array([line.split()[1:4] for line in lines if line.startswith("PG02")], float)
    prior = ss.Gaussian([*places[0], 613, -2653, 163], std=np.repeat([100, 1], 3))
    moves = ss.models.sde(orbiting, np.repeat([0, 1e-4], 3), 900)
    return ss.Model(
        prior, moves, ss.Conditional(np.eye(3, 6), std=0.02), predict_first=False
    ), places[:95]


def boehm(data):
    """The nominal parameters, and a frame of the time and the three shares."""
    given, values = (
        pd.read_csv(data / "boehm" / f"{name}_Boehm_JProteomeRes2014.tsv", sep="\t")
        for name in ("measurementData", "parameters")
    )
    frame = given.pivot(index="time", columns="observableId", values="measurement")
    return values.query("estimate == 1")["nominalValue"].to_numpy(), frame.reset_index(names="t")


def test_lynx_and_hare_by_an_ordinary_equation(data):
    def build(p):
        moves = ss.models.sde(partial(equations.predators, rates=p["rates"]), dt=1.0)
        prior = ss.Gaussian(np.log(p["first"]), std=0)
        return ss.Model(prior, moves, ss.Conditional(1, std=p["stds"]), predict_first=False)

    start = {"rates": equations.RATES, "first": [30, 4], "stds": [0.3, 0.3]}
    found = ss.fit(build, start, pelts(data), bounds=(0, None))
    assert found.converged and found.gradient_method.startswith("a sweep")
    assert found.log_likelihood == pytest.approx(4.145145, abs=2e-6)
    assert_allclose(found.params["rates"], [0.540014, 0.0271561, 0.796599, 0.0237020], 2e-4)
    assert_allclose(found.params["first"], [34.599, 5.8437], 2e-4)
    assert_allclose(found.params["stds"], [0.21838, 0.22008], 2e-4)
    assert_allclose(found.std["rates"], [0.0549, 0.00357, 0.0779, 0.00305], 2e-3)


def test_lynx_and_hare_with_noise(data, backend, dtype):
    total = ss.log_likelihood(equations.lynx_sde(), pelts(data), backend=backend, dtype=dtype)
    assert 2.651 <= round(total, 3) <= 2.666


def test_an_orbit_with_every_other_position_withheld(data, backend):
    model, places = orbit(data)
    y = np.where(np.arange(95)[:, None] % 2, np.nan, places)
    for estimator, expected in (ss.filter, 2.649), (ss.smooth, 0.0692):
        result = estimator(model, y, backend=backend)
        misses = np.linalg.norm(result.mean[3:94:2, :3] - places[3:94:2], axis=1)
        assert np.sqrt(np.mean(misses**2)) == pytest.approx(expected, rel=0.02)
    assert np.nanmean(result.nis) == pytest.approx(1.572, rel=0.02)
    assert result.log_likelihood == pytest.approx(-454.268, abs=0.5)


def test_a_stiff_reaction_with_no_option_set(data, backend):
    params, frame = boehm(data)
    table = ss.Table(frame, list(frame.columns[1:]), time="t")
    assert round(ss.log_likelihood(equations.stat5(params), table, backend=backend), 4) == -138.2220
