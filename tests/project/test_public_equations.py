"""Published figures, and those of an independent prototype, for differential equations."""

from functools import partial

import equations
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sqrtslr as ss


def test_lynx_and_hare_by_an_ordinary_equation(data):
    def build(p):
        moves = ss.models.sde(partial(equations.predators, rates=p["rates"]), dt=1.0)
        prior = ss.Gaussian(np.log(p["first"]), std=0)
        return ss.Model(prior, moves, ss.Conditional(1, std=p["stds"]), predict_first=False)

    start = {"rates": equations.RATES, "first": [30, 4], "stds": [0.3, 0.3]}
    found = ss.fit(build, start, equations.pelts(data), bounds=(0, None))
    assert found.converged and found.gradient_method.startswith("a sweep")
    assert found.log_likelihood == pytest.approx(4.145145, abs=2e-6)
    assert_allclose(found.params["rates"], [0.540014, 0.0271561, 0.796599, 0.0237020], 2e-4)
    assert_allclose(found.params["first"], [34.599, 5.8437], 2e-4)
    assert_allclose(found.params["stds"], [0.21838, 0.22008], 2e-4)
    assert_allclose(found.std["rates"], [0.0549, 0.00357, 0.0779, 0.00305], 2e-3)


def test_lynx_and_hare_with_noise(data, backend, dtype):
    total = ss.log_likelihood(equations.lynx_sde(), equations.pelts(data), backend=backend, dtype=dtype)
    assert 2.651 <= round(total, 3) <= 2.666


def test_an_orbit_with_every_other_position_withheld(data, backend):
    model, places = equations.orbit(data)
    y = np.where(np.arange(95)[:, None] % 2, np.nan, places)
    for estimator, expected in (ss.filter, 2.649), (ss.smooth, 0.0692):
        result = estimator(model, y, backend=backend)
        misses = np.linalg.norm(result.mean[3:94:2, :3] - places[3:94:2], axis=1)
        assert np.sqrt(np.mean(misses**2)) == pytest.approx(expected, rel=0.02)
    assert np.nanmean(result.nis) == pytest.approx(1.572, rel=0.02)
    assert result.log_likelihood == pytest.approx(-454.268, abs=0.5)


def test_a_stiff_reaction_with_no_option_set(data, backend):
    params, frame = equations.boehm(data)
    table = ss.Table(frame, list(frame.columns[1:]), time="t")
    assert round(ss.log_likelihood(equations.stat5(params), table, backend=backend), 4) == -138.2220
