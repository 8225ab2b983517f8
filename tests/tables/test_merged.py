"""A merged table gives what one table does with NaN for the silent sensors."""

import pickle
import tracemalloc

import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from drivers import ESTIMATORS, assert_equal_results
from numpy.testing import assert_allclose

import sqrtslr as ss

PRIOR = ss.Gaussian([30, 12, 1, -0.5], std=[2, 3, 1, 1])
MOTION = ss.models.constant_velocity(0.4, "dt")
COLUMNS = {"fix": ["e", "n"], "radar": ["r", "b"], "speed": ["v"]}


def sensors(**options):
    return {
        "fix": ss.models.position(0.7, **options),
        "radar": ss.models.range_bearing(0.5, 0.02, sensor=(3, -4)),
        "speed": ss.Conditional([[0, 0, 1, 0.3]], std=0.2),
    }


MODEL = ss.Model(PRIOR, MOTION, ss.models.stack(**sensors()))


def frames(seed=0, ids=None):
    """Out of order, with ties, and with a gap in one fix."""
    rng, found = np.random.default_rng(seed), {}
    typical = {"fix": [31, 11], "radar": [32, 0.5], "speed": [0.8]}
    for (name, columns), rows in zip(COLUMNS.items(), (9, 14, 23), strict=True):
        values = typical[name] * rng.normal(1, 0.02, (rows, len(columns)))
        found[name] = pd.DataFrame(values, columns=columns).assign(
            t=5 + rng.integers(0, 24, rows) / 8
        )
        if ids:
            found[name]["id"] = rng.choice(ids, rows)
    found["fix"].loc[2, "n"], found["fix"].loc[4, "e"] = np.nan, 60
    return found


def both(given, at=None, **options):
    tables = {k: ss.Table(frame, COLUMNS[k], time="t", **options) for k, frame in given.items()}
    wide = pd.concat(given.values()).sort_values("t", kind="stable").reset_index(drop=True)
    dense = ss.Table(
        wide, [k for each in COLUMNS.values() for k in each], time="t", at=at, **options
    )
    return ss.Table.merge(at=at, **tables), dense


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("ids", [None, list("abcde")])
@pytest.mark.parametrize("options", [{}, {"dof": 3}, {"gate": 0.999}], ids=str)
def test_it_equals_a_table_of_gaps(estimator, ids, options, dtype, backend, tol):
    model = ss.Model(PRIOR, MOTION, ss.models.stack(**sensors(**options)))
    merged, dense = both(frames(ids=ids), by=ids and "id")
    found, expected = (
        ESTIMATORS[estimator](model, y, dtype=dtype, backend=backend) for y in (merged, dense)
    )
    assert_equal_results(found, expected, tol)
    if hasattr(expected, "weights"):
        assert_allclose(found.weights, expected.weights, atol=tol)
    assert_allclose(merged.first, dense.first)


def test_at_modes_and_the_order_of_keywords():
    given = dict(reversed(frames().items()))
    model = ss.Switching(
        [MODEL, ss.Model(PRIOR, ss.models.constant_velocity(3, "dt"), MODEL.observation)],
        [[0.9, 0.1], [0.2, 0.8]],
    )
    for each, at in (MODEL, [5.3, 6.0, 9.5]), (model, None):
        merged, dense = both(given, at)
        assert_equal_results(ss.smooth(each, merged), ss.smooth(each, dense), 1e-10)


def test_a_sensor_of_rotations():
    rng = np.random.default_rng(1)
    pose = ss.quaternion.exp([0.4, -0.9, 0.3])
    seen = ss.quaternion.multiply(pose, ss.quaternion.exp(rng.normal(0, 0.1, (5, 3))))
    moves = ss.Conditional(lambda x, dt: x, std=0.05, rotations=[0])
    hand = ss.Conditional(lambda x: x[:4], std=0.1, rotations=[0])
    stack = ss.models.stack(hand=hand, height=ss.Conditional(lambda x: x[4:], std=0.3))
    model = ss.Model(ss.Gaussian([*pose, 2], std=0.2, rotations=[0]), moves, stack)
    merged = ss.Table.merge(
        hand=ss.Table({"t": np.arange(5.0), "q": seen}, "q", time="t"),
        height=ss.Table({"t": np.arange(5) + 0.5, "h": np.linspace(2, 3, 5)}, "h", time="t"),
    )
    y = np.full((10, 5), np.nan)
    y[::2, :4], y[1::2, 4] = seen, np.linspace(2, 3, 5)
    assert_equal_results(ss.smooth(model, merged), ss.smooth(model, y, inputs={"dt": 1}), 1e-10)


def test_an_input_holds_until_its_next_row():
    moves = ss.Conditional(lambda x, dt, u: x + dt * u, std=0)
    model = ss.Model(ss.Gaussian(0, std=0), moves, ss.models.stack(seen=ss.Conditional(1, std=1)))
    tables = {
        "drive": ss.Table({"t": [1.0, 3.0], "u": [2.0, -5.0]}, [], time="t"),
        "seen": ss.Table({"t": [0.0, 2.0, 4.0], "y": [0, 0, 0]}, "y", time="t"),
    }
    assert ss.filter(model, ss.Table.merge(**tables)).mean[:, 0].tolist() == [0, 2, 4, 6, 1]
    at = ss.filter(model, ss.Table.merge(at=[2.5, 3.5, 6], **tables))
    assert at.mean[:, 0].tolist() == [5, 3.5, -9]


def test_the_gradient_and_a_pickle():
    def build(p):
        own = sensors() | {"fix": ss.models.position(p[1])}
        return ss.Model(PRIOR, ss.models.constant_velocity(p[0], "dt"), ss.models.stack(**own))

    merged, dense = both(frames(ids=["a", "b"]), by="id")
    found, expected = (
        ss.Likelihood(build, y).value_and_grad([0.4, 0.7])
        for y in (pickle.loads(pickle.dumps(merged)), dense)
    )
    assert_allclose(np.append(*found), np.append(*expected), rtol=1e-10)
    result = ss.smooth(MODEL, merged)
    assert_equal_results(pickle.loads(pickle.dumps(result)), result)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_the_frame_names_each_rows_sensor(kind):
    start = np.datetime64("2024-03-01T10:00:00", "ms")
    times = start + np.array([0, 1500, 2000], "timedelta64[ms]")
    merged = ss.Table.merge(
        speed=ss.Table(kind({"t": times[[0, 2]], "v": [1.0, 1.1]}), "v", time="t"),
        fix=ss.Table(
            kind({"t": times[1:], "e": [30.0, 31], "n": [12.0, 11]}), ["e", "n"], time="t"
        ),
    )
    frame = ss.filter(MODEL, merged).to_frame()
    assert type(frame) is kind
    assert list(frame["sensor"]) == ["speed", "fix", "speed", "fix"]
    assert (frame["t"].to_numpy() == times[[0, 1, 2, 2]]).all()


def test_each_sensors_nis_and_plot():
    matplotlib.use("Agg")
    given = frames()
    merged, dense = both(given)
    result = ss.filter(MODEL, merged)
    is_radar = np.isfinite(result.innovations[:, 2])
    for each in result, ss.filter(MODEL, dense):
        found = ss.diagnostics.nis(each, sensor="radar")
        assert_allclose(found.values, np.where(is_radar, result.nis, np.nan))
        assert found.dof.tolist() == (2 * is_radar).tolist()
    axes = ss.plot.states(result, [0], y=merged, sensor="fix")
    drawn = [
        sorted(y[np.isfinite(y)])
        for y in (np.asarray(line.get_ydata(), float) for line in np.ravel(axes)[0].lines)
    ]
    assert sorted(given["fix"]["e"]) in drawn
    matplotlib.pyplot.close("all")
    with pytest.raises(ss.InputError, match="sensor must be one of"):
        ss.plot.track(result, y=merged)
    with pytest.raises(ss.InputError, match="lidar"):
        ss.diagnostics.nis(result, sensor="lidar")
    with pytest.raises(ss.InputError, match="shares rows"):
        ss.diagnostics.nis(ss.filter(MODEL, [[31, 11, 32, 0.5, 1]], inputs={"dt": 1}), sensor="fix")


def test_memory_follows_the_measurements():
    def peak(count):
        names, rows = [f"s{k}" for k in range(count)], 40_000 // count
        own = {name: ss.models.position(1.0) for name in names}
        frame = {"t": np.arange(rows, dtype=float), "y": np.full((rows, 2), 20.0)}
        model = ss.Model(PRIOR, MOTION, ss.models.stack(**own))
        tracemalloc.start()
        ss.filter(model, ss.Table.merge(**{k: ss.Table(frame, "y", time="t") for k in names}))
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(40) < 1.2 * peak(2)


def table(**columns):
    return ss.Table({"t": [1.0, 2.0], "v": [1.0, 2.0]} | columns, "v", time="t")


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({}, "at least one table"),
        ({"speed": {"t": [1]}}, "speed must be"),
        ({"sped": table()}, "no sensor 'sped'"),
        ({"fix": table()}, "'fix' has 2 components, but its table measures 1"),
        ({"speed": ss.Table({"v": [1.0]}, "v")}, "needs time"),
        ({"speed": table(), "fix": table(t=np.array([1, 2], "datetime64[s]"))}, "one sort"),
        (
            {
                "speed": table(),
                "fix": ss.Table({"t": [1], "v": [1], "k": [1]}, "v", time="t", by="k"),
            },
            "same by",
        ),
        ({"speed": ss.Table.merge(speed=table())}, "merged already"),
        ({"speed": table(v=[1, np.inf])}, "row 1 of table 'speed'"),
    ],
)
def test_bad_tables(tables, message):
    with pytest.raises(ss.InputError, match=message):
        ss.filter(MODEL, ss.Table.merge(**tables))


def test_a_stack_needs_names():
    with pytest.raises(ss.InputError, match="name them"):
        ss.filter(ss.Model(PRIOR, MOTION, ss.models.range(1)), ss.Table.merge(speed=table()))
    with pytest.raises(ss.InputError, match="all have names"):
        ss.models.stack(ss.models.range(1), fix=ss.models.position(1))


LEVELS = ss.Model(
    ss.Gaussian(0, std=1),
    ss.models.linear_sde([[0]], [1], "dt"),
    ss.models.stack(a=ss.Conditional([[1]], std=1), b=ss.Conditional([[1]], std=1)),
)


def pair(a, b, **options):
    tables = {k: ss.Table(own | {"y": [1, 2]}, "y", **options) for k, own in [("a", a), ("b", b)]}
    return ss.Table.merge(**tables)


def test_any_tables_name_for_the_time_is_the_clock():
    moves = ss.models.sde(ss.trace(lambda x, t, u: u * t + 0 * x), time="t")
    model = ss.Model(ss.Gaussian(0, std=0), moves, ss.models.stack(y=ss.Conditional([[1]], std=1)))
    drive = ss.Table({"stamp": [1, 2.5, 3.5], "u": [2, 2, 2]}, [], time="stamp")
    log = ss.Table.merge(drive=drive, y=ss.Table({"t": [2, 4], "y": [0, 0]}, "y", time="t"))
    assert_allclose(ss.filter(model, log).mean[:, 0], np.square([1, 2, 2.5, 3.5, 4]) - 1)


@pytest.mark.parametrize("kind", [np.uint64, object])
def test_large_ids_of_two_types_stay_apart(kind):
    ids = [2**60, 2**60 + 1]
    a, b = ({"t": [0, 1], "id": np.array(ids, each)} for each in (np.int64, kind))
    assert pair(a, b, time="t", by="id").tracks == ids


@pytest.mark.parametrize(
    ("b", "words"),
    [({"id": ["a1 ", "B2"]}, "taken as two"), ({"t": [1.7e12, 1.7e12 + 1]}, "one unit and origin")],
)
def test_what_shows_only_between_tables_is_warned_of(b, words):
    a = {"t": [1.7e9, 1.7e9 + 1], "id": ["A1", "B2"]}
    with pytest.warns(ss.InputWarning, match=words):
        pair(a, a | b, time="t", by="id")


def test_a_fixed_step_is_warned_of():
    model = ss.Model(LEVELS.prior, ss.Conditional(1, std=1), LEVELS.observation)
    log = pair({"t": [0, 1]}, {"t": [0, 1]}, time="t")
    ss.filter(LEVELS, log)
    with pytest.warns(ss.InputWarning, match="counts as a whole step"):
        ss.filter(model, log)


def test_an_input_cannot_be_both_a_time_and_a_column():
    a = ss.Table({"t": [0, 1], "s": [0.5, 0.5], "y": [1, 2]}, "y", time="t")
    b = ss.Table({"s": [2, 3], "y": [1, 2]}, "y", time="s")
    sensors = ss.models.stack(**dict.fromkeys("ab", ss.Conditional([[1]], std="s")))
    with pytest.raises(ss.InputError, match="'s' is a column of table 'a', and another's time"):
        ss.filter(ss.Model(LEVELS.prior, LEVELS.transition, sensors), ss.Table.merge(a=a, b=b))


DAYS = np.array(["2024-01-01", "2024-01-02"], "M8[D]")


@pytest.mark.parametrize(("a", "b"), [(DAYS, [1, 2]), (["p", "q"], [b"p", b"q"])])
def test_names_of_two_sorts_are_refused(a, b):
    with pytest.raises(ss.InputError, match=r"names tracks by .* in one table, and by"):
        pair({"t": [0, 1], "id": a}, {"t": [0, 1], "id": b}, time="t", by="id")


def test_a_duration_and_a_number_are_not_one_input():
    log = pair({"t": [0, 1], "s": [2, 2]}, {"t": [0, 1], "s": np.array([5, 5], "m8[ms]")}, time="t")
    sensors = ss.models.stack(**dict.fromkeys("ab", ss.Conditional([[1]], std="s")))
    with pytest.raises(ss.InputError, match="holds numbers and timedelta64"):
        ss.filter(ss.Model(LEVELS.prior, LEVELS.transition, sensors), log)
