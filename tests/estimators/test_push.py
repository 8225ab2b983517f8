"""Measurements that arrive late give what the sorted log does."""

import copy
import datetime
import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sqrtslr as ss

PRIOR = ss.Gaussian([30, 12, 1, -0.5], std=[2, 3, 1, 1])
SENSORS = {
    "fix": ss.models.position(0.7, gate=0.9999),
    "radar": ss.models.range_bearing(0.5, 0.02, sensor=(3, -4)),
}
TYPICAL = {"fix": [31, 11], "radar": [32, 0.5]}


@ss.trace
def move(x, dt, force):
    return np.concatenate([x[:2] + dt * x[2:], x[2:] + dt * (force - 0.1 * x[2:] * np.abs(x[2:]))])


@ss.trace
def shaking(x, dt, std):
    return np.sqrt(dt) * np.full(4, std)


def model_with(std):
    moves = ss.Conditional(move, std=partial(shaking, std=std))
    return ss.Model(PRIOR, moves, ss.models.stack(**SENSORS))


MODEL = model_with(0.3)
MODES = ss.Switching([MODEL, model_with(2.0)], [[0.9, 0.1], [0.2, 0.8]])


def log(rng):
    """Rows of time, name and value, in order. Times are on a grid, so there are ties."""
    rows = [(4.0, "drive", rng.normal(size=2))]
    for time in 4 + np.arange(1, 30) / 8:
        rows += [(time, "drive", rng.normal(size=2))] * (rng.random() < 0.4)
        for name in SENSORS:
            rows += [(time, name, TYPICAL[name] * rng.normal(1, 0.02, 2))] * (rng.random() < 0.6)
    return rows


def send(live, time, name, value):
    return live.push(time, None, force=value) if name == "drive" else live.push(time, value, name)


def merged(rows):
    tables = {}
    for name in "drive", *SENSORS:
        times, _, values = zip(*(row for row in rows if row[1] == name), strict=True)
        column, y = ("force", []) if name == "drive" else ("y", "y")
        tables[name] = ss.Table({"t": times, column: np.array(values)}, y, time="t")
    return ss.Table.merge(**tables)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("model", [MODEL, MODES], ids=["one mode", "two"])
def test_any_order_of_arrival(model, seed, dtype, backend, tol):
    rng, options = np.random.default_rng(seed), {"dtype": dtype, "backend": backend}
    rows = log(rng)
    live = ss.Filter(model, history=0.5, lag=3, **options)
    for row in [rows[0], *sorted(rows[1:], key=lambda row: row[0] + rng.uniform(0, 0.5))]:
        send(live, *row)
        if rng.random() < 0.1:
            live = pickle.loads(pickle.dumps(live)) if rng.random() < 0.5 else copy.copy(live)
    expected = ss.smooth(model, merged(rows), **options)
    assert live.time == rows[-1][0]
    assert live.log_likelihood == pytest.approx(expected.log_likelihood, rel=tol)
    assert_allclose(live.smooth().mean, expected.mean[-3:], rtol=tol, atol=tol)
    assert_allclose(live.smooth().cov, expected.cov[-3:], atol=tol)


def started(**options):
    live = ss.Filter(MODEL, **options)
    for row in log(np.random.default_rng(0)):
        send(live, *row)
    return live


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda live: live.push(6, [31, 11], "fix"), "older than the filter's time"),
        (lambda live: live.push(7.4, [31, 11], "lidar"), "no sensor 'lidar'"),
        (lambda live: live.push(7.4, [31, 11, 1], "fix"), "3"),
        (lambda live: live.push(7.4, [31, np.inf], "fix"), "inf"),
        (lambda live: live.push(7.4, None, force=[1, np.nan]), "force"),
        (lambda live: live.push(9, None, forse=[1, 1]), "forse"),
        (lambda live: live.push(9, None, dt=1), "'dt' itself"),
        (lambda live: live.push(np.nan, None), "time"),
        (lambda live: live.push(datetime.date(2024, 1, 1), None), "like the earlier ones"),
    ],
)
def test_a_push_that_fails_changes_nothing(call, message):
    live, twin = started(history=0.5), started(history=0.5)
    with pytest.raises(ss.InputError, match=message):
        call(live)
    for each in live, twin:
        each.push(7.3, [31, 11], "fix")
    assert (live.time, live.log_likelihood) == (twin.time, twin.log_likelihood)
    assert (live.state.chol == twin.state.chol).all()


@pytest.mark.parametrize("force", [[1, np.nan], [1, 2, 3], "up"])
def test_a_bad_input_is_not_held(force):
    live = started()
    with pytest.raises((ss.InputError, ss.ModelError), match=r"force|move"):
        live.push(9, None, force=force)
    assert np.isfinite(live.push(10, [31, 11], "fix").nis)


def test_another_call_ends_the_history():
    live = started(history=0.5)
    live.update([31, 11], "fix")
    with pytest.raises(ss.InputError, match="a call other than push"):
        live.push(live.time - 0.1, [31, 11], "fix")


def test_memory_is_bounded():
    live, sizes = ss.Filter(MODEL, history=10), []
    for time in range(1000, 1600):
        live.push(time, [31, 11], "fix", force=[0, 0])
        sizes += [len(pickle.dumps(live))] * (time % 300 == 99)
    assert sizes[1] < 1.02 * sizes[0]


@pytest.mark.parametrize(
    "start", [datetime.datetime(2024, 3, 1, tzinfo=datetime.UTC), datetime.timedelta(3)]
)
def test_dates_and_durations(start):
    live = ss.Filter(MODEL, history=datetime.timedelta(seconds=2))
    twin = ss.Filter(MODEL, history=2)
    for seconds in 0, 3.25, 1.5, 4:
        live.push(start + datetime.timedelta(seconds=seconds), [31, 11], "fix", force=[0.1, 0.2])
        twin.push(seconds, [31, 11], "fix", force=[0.1, 0.2])
    assert live.time == start + datetime.timedelta(seconds=4)
    assert (live.state.mean == twin.state.mean).all()


def test_an_equation_gets_its_clock():
    moves = ss.models.sde(ss.trace(lambda x, t: np.cos(t) + 0 * x), time="t", rtol=1e-10)
    live = ss.Filter(ss.Model(ss.Gaussian(0, std=0), moves, ss.Conditional(1, std=1)), history=5)
    for time in 1.0, 4.0, 2.5:
        live.push(time, 0)
    assert live.state.mean[0] == pytest.approx(np.sin(4) - np.sin(1), abs=1e-7)


CLOCKED = ss.Model(
    ss.Gaussian(0, std=0),
    ss.models.sde(ss.trace(lambda x, t, u: u * t + 0 * x), time="t"),
    ss.Conditional(1, std=1),
)


@pytest.mark.parametrize("start", [0.1, 7, np.datetime64("2024-05-01T09:00", "ms")])
def test_what_predict_has_covered_is_not_predicted_again(start):
    def at(seconds):
        return start + (np.timedelta64(seconds, "s") if type(start) is np.datetime64 else seconds)

    model = ss.Model(PRIOR, ss.models.constant_velocity(0.3, "dt"), SENSORS["radar"])
    live, plain = ss.Filter(model, history=9), ss.Filter(model, history=9)
    for each in live, plain:
        each.push(start, [32, 0.5])
    for _ in range(10):
        live.predict(dt=0.2)
    live = pickle.loads(pickle.dumps(live))
    live.predict(dt=datetime.timedelta(seconds=1))
    for seconds in 5, 3, 4:
        for each in live, plain:
            each.push(at(seconds), [33 + seconds, 0.45])
    with pytest.raises(ss.InputError, match="predict has moved the state 3 beyond"):
        live.push(at(2), [33, 0.5])
    assert_allclose(live.state.mean, plain.state.mean, 1e-10)
    assert_allclose(live.state.cov, plain.state.cov, 1e-9)


def test_a_clock_that_is_given_is_the_steps_end_and_runs_on():
    live = ss.Filter(CLOCKED)
    live.push(0, None, u=2.0, t=10.0)
    live.push(1, None, t=11.0)
    live.push(3, None)
    assert_allclose(live.state.mean, [13**2 - 10**2])


def test_a_bad_input_fails_its_own_push():
    live = ss.Filter(ss.Model(PRIOR, ss.models.constant_velocity("q", "dt"), SENSORS["radar"]))
    live.push(0, None, q=1.0)
    with pytest.raises(ss.InputError, match="negative"):
        live.push(1, None, q=-1.0)
    live.push(2, None, q=2.0)
    assert live.time == 2


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (1.7e12 + 1e3 * np.arange(4), "milliseconds"),
        (np.float32(1.7e9 + 99 * np.arange(4)), "digits"),
    ],
)
def test_times_are_judged_as_a_tables_are(times, words):
    live = ss.Filter(ss.Model(PRIOR, ss.models.constant_velocity(0.3, "dt"), SENSORS["fix"]))
    with pytest.warns(ss.InputWarning, match=words) as caught:
        [live.push(time, None) for time in times]
    assert len(caught) == 1


def test_a_predict_that_reaches_the_time_is_that_pushs_own():
    odometer = ss.Conditional(lambda x, dt: x[2] * dt, std=0.1)
    model = ss.Switching(
        [ss.Model(PRIOR, mode.transition, odometer) for mode in MODES.models], MODES.switch
    )
    live, plain = (ss.Filter(model, lag=2) for _ in range(2))
    for each in live, plain:
        each.push(5.0, None, force=np.array([0.2, 0.1]))
    live.predict(dt=np.float32(0.1), force=np.array([0.5, -0.3]))
    live.push(5.1, 0.3), live.push(6.0, 1.0)
    for time, y in (5.1, 0.3), (6.0, 1.0):
        plain.push(time, y, force=np.array([0.5, -0.3]))
    assert_allclose(live.modes, plain.modes, 1e-6)
    assert_allclose(live.smooth().mean, plain.smooth().mean, 1e-6)
