"""A ready motion's noise intensities, named as inputs."""

import pickle
from functools import partial

import numpy as np
import pytest
from drivers import assert_equal_results
from numpy.testing import assert_allclose

import sqrtslr as ss

MOTIONS = {
    "velocity": (4, ss.models.constant_velocity),
    "acceleration": (6, ss.models.constant_acceleration),
    "turn": (5, lambda intensity, dt: ss.models.coordinated_turn(intensity, 0.05, dt)),
    "turn rate": (5, lambda intensity, dt: ss.models.coordinated_turn(0.3, intensity, dt)),
}


def model_of(n, transition):
    prior = ss.Gaussian(np.linspace(1, 0.4, n), std=0.3)
    return ss.Model(prior, transition, ss.models.position(0.5))


@pytest.mark.parametrize("name", MOTIONS)
@pytest.mark.parametrize("dt", [0.7, "dt"])
@pytest.mark.parametrize("each_axis", [False, True])
def test_each_row_has_the_noise_of_its_own_intensity(name, dt, each_axis, dtype, tol):
    (n, make), rng = MOTIONS[name], np.random.default_rng(0)
    intensities = rng.uniform(0.1, 0.9, (4, 2) if each_axis and name != "turn rate" else 4)
    y, timing = rng.standard_normal((4, 2)), {"dt": 0.7} if dt == "dt" else {}
    model = pickle.loads(pickle.dumps(model_of(n, make("intensity", dt))))
    result = ss.filter(model, y, inputs={"intensity": intensities} | timing, dtype=dtype)
    state = model.prior
    for row, intensity in enumerate(intensities):
        step = ss.filter(ss.Model(state, make(intensity, 0.7), model.observation), y[row : row + 1])
        state = ss.Gaussian(step.mean[0], chol=step.chol[0])
        assert_allclose(result.mean[row], state.mean, atol=tol)
        assert_allclose(result.cov[row], state.cov, atol=tol)


@pytest.mark.parametrize("name", MOTIONS)
def test_tracks_and_online_steps_have_their_own_intensities(name):
    n, make = MOTIONS[name]
    model, intensities = model_of(n, make("intensity", 0.7)), np.linspace(0.1, 0.9, 9)
    y = np.random.default_rng(0).standard_normal((9, 5, 2))
    smooth = partial(ss.iterated_smooth, iterations=2, tol=0)
    batch = smooth(model, y, inputs={"intensity": ss.PerTrack(intensities)})
    fixed = model_of(n, make(intensities[7], 0.7))
    assert_equal_results(batch, smooth(fixed, y[7]), 1e-10, track=7)
    online = ss.Filter(model)
    for row in y[7]:
        online.predict(intensity=intensities[7])
        online.update(row)
    assert_allclose(online.state.mean, ss.filter(fixed, y[7]).mean[-1], atol=1e-10)


@pytest.mark.parametrize("name", MOTIONS)
def test_bad_intensities_are_refused_by_name(name):
    n, make = MOTIONS[name]
    run = partial(ss.filter, model_of(n, make("intensity", "dt")), np.zeros((4, 2)))
    for inputs, message in (
        ({"intensity": [1, 1, -2, 1], "dt": 1}, "'intensity' must not be negative, got -2"),
        ({"intensity": 1, "dt": [1, -1, 1, 1]}, "'dt' must not be negative"),
        ({"intensity": np.ones((4, 3)), "dt": 1}, "'intensity' must give .* one number"),
        ({"dt": 1}, "needs the input 'intensity'"),
        ({"intensity": [1, np.nan, 1, 1], "dt": 1}, "row 1"),
    ):
        with pytest.raises(ValueError, match=message):
            run(inputs=inputs)
