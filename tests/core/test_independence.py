"""An answer does not depend on what should not matter: neighbours, padding or earlier calls."""

from collections import namedtuple
from functools import partial

import numba
import numpy as np
import pandas as pd
import pytest
from every_way import right_by_symmetry
from numpy.testing import assert_allclose

import sqrtslr as ss


def scalar_model(transition, observation):
    return ss.Model(ss.Gaussian(0, std=1), transition, observation)


STILL, SEEN = ss.Conditional(1, std=0), ss.Conditional(1, std=1)


@right_by_symmetry
def test_an_exact_sensor_leaves_the_other_tracks_alone(backend):
    model = ss.Model(ss.Gaussian([0, 0], std=1e4), STILL, ss.Conditional([[1, 1]], std="s"))
    y = np.tile(1e-3 * np.array([[1], [-1], [2], [0]]), (16, 1, 1))
    y[0] = 1e-3
    beside_exact, beside_noisy = (
        ss.filter(
            model, y, inputs={"s": ss.PerTrack([s] + 15 * [1e-3])}, dtype="float32", backend=backend
        )
        for s in (0, 1e-3)
    )
    assert_allclose(beside_exact.mean[1:], beside_noisy.mean[1:], rtol=0, atol=1e-9)
    assert_allclose(beside_exact.chol[1:], beside_noisy.chol[1:], rtol=1e-5)
    if backend == "native":  # Its rotations keep the symmetry of the two priors.
        assert_allclose(beside_exact.mean[1:, -1].sum(axis=-1), 0.5e-3, rtol=0.2)


def test_the_gate_judges_an_iterated_update_once():
    model = scalar_model(STILL, ss.Conditional(np.tanh, std=0.1))
    for iterations in (9, 10):
        gated = ss.filter(model, [1.3], gate=0.999, update_iterations=iterations)
        assert gated.mean == ss.filter(model, [1.3], update_iterations=iterations).mean


def test_a_gate_that_would_flip_for_ever_settles():
    model = scalar_model(STILL, ss.Conditional(np.tanh, std=0.1))
    result = ss.iterated_smooth(model, [1.5], gate=0.999)
    assert (result.converged, result.rejected[0], result.mean[0, 0]) == (True, True, 0)


@pytest.mark.parametrize("vectorized", [False, True])
def test_forecasts_have_converged_when_the_rest_has(vectorized):
    model = scalar_model(
        ss.Conditional(lambda x: x + np.sin(2 * x), std=0.05, vectorized=vectorized),
        ss.Conditional(lambda x: x + 0.2 * x**3, std=0.05, vectorized=vectorized),
    )
    y = np.r_[0.5, np.full(10, np.nan)]
    limit = ss.iterated_smooth(model, y, iterations=100, tol=0)
    for init in (None, ss.smooth(model, -y)):
        result = ss.iterated_smooth(model, y, init=init)
        assert np.abs((result.mean - limit.mean) / limit.std).max() < 0.01


def test_a_noise_of_one_state_is_refused_as_vectorized():
    noisy = ss.Conditional(lambda x: x, std=lambda x: 0.1 * abs(x[0]), vectorized=True)
    with pytest.raises(ss.ModelError, match="one state"):
        ss.regress(noisy, ss.Gaussian([10, 1000], std=1))


def test_a_function_that_mixes_its_points_inputs_is_refused():
    move = ss.Conditional(lambda x, s: x + np.max(s) * np.sin(x), std=0.1, vectorized=True)
    with pytest.raises(ss.ModelError, match="leading axes"):
        ss.iterated_smooth(scalar_model(move, SEEN), np.ones(9), inputs={"s": np.arange(9) / 9})


def test_results_cannot_be_changed():
    result = ss.smooth(scalar_model(SEEN, SEEN), [1, 2])
    with pytest.raises(AttributeError, match="cannot be changed"):
        result.mean = np.zeros((2, 5))


def test_named_tuples_reach_numba_by_their_fields():
    @numba.njit
    def scale(x, p):
        return p.a * x[0]

    for fields, slope in (("a b", 2), ("b a", 3)):
        fixed = partial(scale, p=namedtuple("P", fields)(2.0, 3.0))
        fitted = ss.regress(ss.Conditional(fixed, std=1), ss.Gaussian(1, std=1))
        assert fitted.slope[0, 0] == pytest.approx(slope)


def test_online_inputs_keep_their_units_and_may_be_none():
    def move(x, dt=None):
        return x if dt is None else x + dt / np.timedelta64(1, "s")

    live = ss.Filter(scalar_model(ss.Conditional(move, std=1), SEEN))
    for dt in (np.timedelta64(1, "s"), None, np.timedelta64(1500, "ms"), None):
        live.predict(dt=dt)
    assert live.state.mean[0] == pytest.approx(2.5)


def test_a_constant_input_is_not_read_by_rows():
    model = ss.Model(ss.Gaussian([0, 0], std=1), SEEN, ss.Conditional(1, std="s"))
    fixed = ss.Model(model.prior, SEEN, ss.Conditional(1, std=[1, 5]))
    y = [[1, 2], None]
    result = ss.filter(model, y, inputs={"s": ss.Constant([1, 5])})
    assert_allclose(result.mean, ss.filter(fixed, [[1, 2], [np.nan, np.nan]]).mean)


def test_inputs_in_another_order_than_y_are_refused():
    table = pd.DataFrame({"y": [1.0, 2, 3], "s": [1.0, 2, 3]})
    model = scalar_model(SEEN, ss.Conditional(1, std="s"))
    with pytest.raises(ss.InputError, match="another order"):
        ss.filter(model, table["y"], inputs=table[::-1])
