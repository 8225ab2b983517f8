"""A sensor's own gate, and the warning that one sensor is locked out."""

import pickle
from functools import partial

import c_interface as c
import numpy as np
import pytest
from drivers import ESTIMATORS, assert_equal_results
from numpy.testing import assert_allclose, assert_array_equal
from problems import random_cov
from rotation_oracle import PROBLEMS
from scipy.stats import chi2

import sqrtslr as ss

GATE = 0.99999


def levels(**options):
    """Two levels, each with its own sensor."""
    sensors = (ss.Conditional(row, std=0.3, **options) for row in np.eye(2))
    return ss.Model(
        ss.Gaussian([0, 0], std=1),
        ss.Conditional(1, std=0.02),
        ss.models.stack(*sensors),
        predict_first=False,
    )


def online(model, y, **options):
    live, updates = ss.Filter(model, **options), []
    for row, measured in enumerate(y):
        if row or model.predict_first:
            live.predict()
        updates.append(live.update(measured))
    return live, updates


@pytest.mark.parametrize("name", ["filter", "smooth", "iterated"])
def test_the_good_sensor_still_updates(name, dtype, backend, tol):
    result = ESTIMATORS[name](levels(gate=0.999), [[500, 0.5]], dtype=dtype, backend=backend)
    assert_allclose(result.mean, [[0, 0.5 / 1.09]], atol=tol)
    assert_allclose(result.std, [[1, 0.3 / 1.09**0.5]], atol=tol)
    assert_allclose(result.log_likelihood, -(0.25 / 1.09 + np.log(2 * np.pi * 1.09)) / 2, rtol=tol)
    assert_allclose(result.innovations, [[500, 0.5]], rtol=tol)
    assert_allclose(result.nis, [(500**2 + 0.25) / 1.09], rtol=tol)
    assert result.rejected.tolist() == [True]
    assert result.weights.tolist() == [[0, 1]]


def mixed(gate=None, **options):
    """Three sensors of 2, 1 and 2 components. The middle one never has a gate."""
    rng = np.random.default_rng(0)

    @ss.trace
    def bent(x):
        return x[0] + 0.3 * np.sin(x[1]), x[2] + 0.1 * x[0] ** 2

    sensors = (
        ss.Conditional(bent, cov=random_cov(rng, 2, 0.2), gate=gate, **options),
        ss.Conditional(rng.normal(size=(1, 3)), std=0.4),
        ss.Conditional(rng.normal(size=(2, 3)), cov=random_cov(rng, 2, 0.3), gate=gate),
    )
    move = ss.Conditional(0.6 * np.eye(3) + 0.1, cov=random_cov(rng, 3, 0.1))
    prior = ss.Gaussian([1, -2, 0.5], cov=random_cov(rng, 3, 0.5))
    return ss.Model(prior, move, ss.models.stack(*sensors))


def spoilt(tracks=19, rows=9):
    """Measurements with gaps and outliers, and the components of the sensors that have those."""
    rng = np.random.default_rng(1)
    y = ss.simulate(mixed(), rows, size=tracks, rng=0)[1]
    wild = (rng.random((tracks, rows, 3)) < [0.3, 0, 0.3])[..., [0, 0, 1, 2, 2]]
    y[rng.random(y.shape) < 0.25] = np.nan
    return y + 1e3 * wild, wild & ~np.isnan(y)


WAYS = ESTIMATORS | {
    "iterated updates": partial(ss.filter, update_iterations=3),
    "many passes": partial(ss.iterated_smooth, iterations=13, tol=0),
    "with the row's gate": partial(ss.smooth, gate=GATE),
}


@pytest.mark.parametrize("options", [{}, {"dof": 50}], ids=str)
@pytest.mark.parametrize("rule", [None, ss.rules.Taylor(), ss.rules.GaussHermite(3)], ids=str)
@pytest.mark.parametrize("name", WAYS)
def test_a_rejected_sensor_is_a_gap(name, rule, options, dtype, backend, tol):
    y, wild = spoilt()
    run = partial(WAYS[name], rule=rule, dtype=dtype, backend=backend)
    for track in ..., 0, 7:
        result = run(mixed(GATE, **options), y[track])
        expected = run(mixed(**options), np.where(wild, np.nan, y)[track])
        assert_allclose(result.log_likelihood, expected.log_likelihood, rtol=tol)
        if name != "likelihood":
            assert_allclose(result.mean, expected.mean, atol=tol)
            assert_allclose(result.chol, expected.chol, atol=tol)
            assert_array_equal(result.rejected, wild[track].any(axis=-1))
            assert_array_equal(np.isnan(result.innovations), np.isnan(y[track]))
            assert_allclose(result.weights, np.where(wild[track], 0, expected.weights), atol=tol)


@pytest.mark.parametrize("seen", [[3], [4], [3, 4]])
def test_a_sensor_is_judged_alone_by_the_quantile_for_what_it_saw(seen, dtype, backend):
    """The other sensors, correlated with it, are at their predictions or far from them."""
    model = mixed(0.99)
    model = ss.Model(model.prior, model.transition, model.observation, predict_first=False)
    predicted = ss.invert(model.observation, model.prior)[0]
    away = np.linalg.cholesky(predicted.cov[np.ix_(seen, seen)]) @ np.ones(len(seen))
    for share, other in (0.99, 0), (1.01, 0), (0.99, 2), (1.01, 2):
        y = predicted.mean + np.array([0, 0, other, np.nan, np.nan])
        y[seen] = predicted.mean[seen] + away * np.sqrt(
            share * chi2.ppf(0.99, len(seen)) / len(seen)
        )
        weights = ss.filter(model, [y], dtype=dtype, backend=backend).weights[0]
        assert weights[[0, 1, 2, *seen]].tolist() == [1, 1, 1] + [share < 1] * len(seen)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_on_the_only_sensor_it_is_the_row_s_gate(name, dtype, tol):
    """The model is constant and the batch is large, as where tracks and rows share factors."""

    def model(**gate):
        move = ss.models.constant_velocity(1, 1.0)
        return ss.Model(ss.Gaussian([1, 2, 3, 4], std=1), move, ss.models.position(0.5, **gate))

    y = ss.simulate(model(), 300, size=70, rng=0)[1]
    y[:, 250] += 100 * (np.arange(70)[:, None] % 30 == 29)
    run = partial(ESTIMATORS[name], dtype=dtype, workers=1)
    for rows in (y, y[29]) if dtype == "float64" else (y[:, :30],):
        assert_equal_results(run(model(gate=GATE), rows), run(model(), rows, gate=GATE), tol)


@pytest.mark.parametrize("iterations", [1, 3])
def test_online(iterations, dtype, backend, tol):
    y, options = spoilt()[0][0], {"dtype": dtype, "backend": backend}
    expected = ss.filter(mixed(GATE), y, update_iterations=iterations, **options)
    live, updates = online(mixed(GATE), y, update_iterations=iterations, **options)
    updates = pickle.loads(pickle.dumps(updates))
    assert_allclose(live.state.mean, expected.mean[-1], atol=tol)
    assert_allclose(live.log_likelihood, expected.log_likelihood, rtol=tol)
    for name in "nis", "rejected", "weights":
        assert_allclose([getattr(u, name) for u in updates], getattr(expected, name), rtol=tol)


def test_a_preview_of_clutter_has_its_own_low_likelihood():
    live = ss.Filter(levels())
    sensor = ss.models.position(0.3, gate=0.999)
    update = live.preview([30, 0], sensor)
    assert update.rejected
    assert update.log_likelihood == pytest.approx(live.preview([30, 0]).log_likelihood)


def test_the_row_s_gate_judges_the_rest():
    y = [[500, 500]]
    sensors = ss.Conditional([1, 0], std=0.3, gate=0.999), ss.Conditional([0, 1], std=0.3)
    model = ss.Model(levels().prior, levels().transition, ss.models.stack(*sensors))
    result = ss.filter(model, y, gate=0.999)
    assert not result.mean.any() and result.log_likelihood == 0


def test_an_exact_sensor_that_contradicts_is_rejected(dtype, backend):
    exact = ss.Conditional([1, -0.7], std=0, gate=0.999)
    sensors = ss.models.stack(exact, ss.Conditional([0.2, 1], std=0.5))
    model = ss.Model(ss.Gaussian([1, 2], std=1), ss.Conditional(1, std=0), sensors)
    y = np.array([[0.3, 2], [0.3, 2.5], [0.4, 1.5], [0.3, 2.2]])
    run = partial(ss.filter, model, dtype=dtype, backend=backend)
    result = run(y)
    assert result.rejected.tolist() == [False, False, True, False]
    y[2, 0] = np.nan
    assert_allclose(result.mean, run(y).mean, atol=1e-5)


@pytest.mark.parametrize("name", ["filter", "iterated"])
def test_beside_a_measured_rotation(name):
    problem = PROBLEMS["arm"]
    (y, push), plain = problem.data(), problem.model()
    sensors = ss.models.stack(*(part.conditional(gate=GATE) for part in problem.sensors))
    run = partial(ESTIMATORS[name], inputs={"push": push})
    wild, gap = y.copy(), y.copy()
    wild[0, 0], gap[0, :3] = 50, np.nan
    result = run(ss.Model(plain.prior, plain.transition, sensors), wild)
    assert_allclose(result.mean, run(plain, gap).mean, atol=1e-10)


@pytest.mark.parametrize(
    "make",
    [
        partial(ss.models.position, 1),
        partial(ss.models.range, 1),
        partial(ss.models.bearing, 0.01),
        partial(ss.models.range_bearing, 1, 0.01),
        partial(ss.models.direction, 0.1, (0, 0, 1), rotation=2),
    ],
)
def test_each_ready_sensor_takes_one_and_pickles_it(make):
    prior = ss.Gaussian([30, 40, 0, 0, 0, 1], std=0.1, rotations=[2])
    live = ss.Filter(ss.Model(prior, ss.Conditional(1, std=0, rotations=[2]), make()))
    y = ss.invert(make(), prior)[0].mean - 9
    assert not live.preview(y).rejected
    assert live.preview(y, pickle.loads(pickle.dumps(make(gate=0.999)))).rejected


def test_refusals():
    gated = levels(gate=0.999)
    refusals = {
        "probability": lambda: ss.models.position(1, gate=3),
        "for observations": lambda: ss.Model(gated.prior, gated.observation, gated.observation),
        "fit cannot": lambda: ss.fit(lambda p: gated, [1], [[0, 1]]),
    }
    for words, call in refusals.items():
        with pytest.raises(ss.InputError, match=words):
            call()


def in_turn(step=8):
    """The sensors report in turn, and the first level steps at row 100."""
    y = np.zeros((600, 2))
    y[100:, 0] = step
    y[1::2, 0] = y[::2, 1] = np.nan
    return y


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("name", [*ESTIMATORS, "online", "batch", "table"])
def test_one_sensor_that_is_locked_out_is_warned_of(name, own, dtype):
    model, gate = (levels(gate=0.999), {}) if own else (levels(), {"gate": 0.999})
    ways = ESTIMATORS | {
        "online": online,
        "batch": lambda model, y, **o: ss.filter(model, [in_turn(0)] * 17 + [y], **o),
        "table": lambda model, y, **o: ss.filter(model, ss.Table({"y": y}, "y"), **o),
    }
    ways[name](model, in_turn(0), dtype=dtype, **gate)
    count = 15 if name == "online" else 250
    words = f"{count} measurements of y's component 0 in a row, starting at row 100"
    with pytest.warns(ss.GateWarning, match=words + " of track 17" * (name == "batch")):
        ways[name](model, in_turn(), dtype=dtype, **gate)


def test_a_filter_that_is_stored_after_each_step_still_counts():
    live = ss.Filter(levels(), gate=0.999)
    for _ in range(14):
        live.update([500, 500])
        live.predict()
        live = pickle.loads(pickle.dumps(live))
    with pytest.warns(ss.GateWarning, match="15 measurements in a row, starting at row 0"):
        live.update([500, 500])


def test_from_c_each_component_is_counted():
    walk = c.conditional(2, 2, c.constant(np.eye(2)), "STD", c.constant([0.02] * 2))
    sensor = c.conditional(2, 2, c.constant(np.eye(2)), "STD", c.constant([0.3] * 2))
    workspace = c.Workspace(walk, sensor, gate=chi2.ppf(0.999, [1, 2]))
    workspace.run("filter", levels().prior, in_turn())
    assert workspace.report.rejected_in_a_row == 250
