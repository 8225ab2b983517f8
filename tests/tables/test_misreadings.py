"""Data that was probably meant otherwise gives a warning, and its ordinary neighbours give none."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from drivers import ESTIMATORS
from long_tables import KINDS
from numpy.testing import assert_allclose

import sqrtslr as ss

MOVING = ss.Model(
    ss.Gaussian([0, 0], std=10),
    ss.models.constant_velocity(0.1, "dt", dimensions=1),
    ss.models.position(0.1, components=[0]),
)
WALK = ss.Model(ss.Gaussian(0, std=1), ss.Conditional(1, std=1), ss.Conditional(1, std=1))
TURN = ss.Conditional(1, std=0.1, rotations=[0])
TURNING = ss.Model(ss.Gaussian([0, 0, 0, 1], std=0.1, rotations=[0]), TURN, TURN)


def warns(text):
    return pytest.warns(ss.InputWarning, match=text)


def timed(times, **more):
    return ss.Table(
        {"t": times, "y": np.arange(len(times)) / 5, **more}, "y", time="t", by=more or None
    )


@pytest.mark.parametrize("pattern", ["q{}", "{}", "imu.{}.value", "Q_{}"])
@pytest.mark.parametrize(
    "container",
    [
        *KINDS.values(),
        lambda columns: ss.Table(columns, list(columns)),
        lambda columns: np.asarray(pd.DataFrame(columns).to_records(index=False)),
        lambda columns: xr.DataArray(pd.DataFrame(columns)),
    ],
)
def test_a_quaternion_with_w_first(container, pattern):
    def y(order):
        return container({pattern.format(k): [float(k == "w")] * 3 for k in order})

    with warns(f"as x, y, z, w; pass them as .'{pattern.format('x')}'"):
        ss.filter(TURNING, y("wxyz"))
    assert_allclose(ss.filter(TURNING, y("xyzw")).mean[-1], [0, 0, 0, 1], atol=1e-12)
    flat = ss.Model(ss.Gaussian(np.zeros(4), std=1), WALK.transition, WALK.observation)
    assert ss.filter(flat, y("wxyz")).mean[-1, 0] > 0.9


@pytest.mark.parametrize(("word", "scale"), [("milli", 10**3), ("micro", 10**6), ("nano", 10**9)])
@pytest.mark.parametrize("dtype", [int, float])
def test_counts_since_1970(word, scale, dtype):
    ticks = (1_700_000_000 * scale + np.arange(50) * (scale // 10)).astype(dtype)
    with warns(f"'t' seems to count {word}seconds since 1970"):
        ss.filter(MOVING, timed(ticks))
    dates = ticks.astype(int).astype(f"M8[{word[0] if word != 'micro' else 'u'}s]")
    for times in (dates, ticks / scale):
        assert ss.filter(MOVING, timed(times)).mean[-1, 1] == pytest.approx(2, rel=1e-3)
    # Times that only order the rows have no unit.
    assert_allclose(ss.filter(WALK, timed(ticks)).mean, ss.filter(WALK, timed(dates)).mean)


@pytest.mark.parametrize("rows", [10, 5000])
def test_seconds_since_1970_in_float32(rows):
    with warns("'t' is float32, which rounds these times to 128.*lost their digits"):
        timed(np.float32(1.7e9 + np.arange(rows) / 10))


@pytest.mark.parametrize("times", [np.arange(5000) / 10, 1e7 + np.arange(50), [1.7e9], [0.5] * 3])
def test_times_that_float32_can_hold(times):
    expected = ss.filter(MOVING, timed(times)).mean
    assert_allclose(ss.filter(MOVING, timed(np.float32(times))).mean, expected, atol=1e-3)


def autumn(interval):
    return pd.date_range("2021-10-30 22:00", "2021-10-31 04:00", freq=interval, tz="Europe/London")


@pytest.mark.parametrize("interval", ["10s", "10min", "30min"])
def test_a_clock_change_without_a_zone(interval):
    dates = autumn(interval)
    naive, ships = dates.tz_localize(None).to_numpy(), np.arange(2 * len(dates))
    for times, more in [
        (naive, {}),
        (np.repeat(naive, 2), {"ship": ships % 2}),
        (np.tile(naive, 2), {"ship": ships // len(dates)}),
    ]:
        with warns("'t' steps back from .* to 2021-10-31T01:00.* clock change"):
            timed(times, **more)
    assert ss.filter(MOVING, timed(dates)).mean[-1, 1] > 0


def test_other_steps_back_are_no_clock_change():
    minutes = np.datetime64("2021-10-31T01:00") + np.arange(50)
    late = np.append(np.roll(minutes, -1), minutes + 50)
    shuffled = np.random.default_rng(0).permutation(minutes)
    for times in (late, shuffled, minutes[::-1]):
        assert timed(times).first == np.argmin(times) / 5
    assert timed(np.tile(minutes, 2), ship=np.arange(100) // 50).tracks == [0, 1]


COMPASS = np.linspace(10, 350, 35)


def heading(sensor=None, **noise):
    sensor = sensor or ss.Conditional(1, angles=[0], **noise)
    return ss.Model(ss.Gaussian(0, std=0.3), ss.Conditional(1, std=0.3, angles=[0]), sensor)


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("noise", [{"std": 2}, {"cov": [[4]]}, {"std": "level"}, {"cov": "level"}])
def test_compass_degrees(name, noise):
    model, inputs = heading(**noise), {"level": 2.0} if "level" in noise.values() else None
    for y in (COMPASS, COMPASS[None, :, None] - 180, ss.Table({"course": COMPASS}, "course")):
        with warns("(0|'course') of y is an angle, so it is read in radians") as caught:
            ESTIMATORS[name](model, y, inputs=inputs)
        assert len(caught) == 1


@pytest.mark.parametrize("noise", [{"std": 2}, {"std": "level"}])
def test_compass_degrees_online(noise):
    live, inputs = ss.Filter(heading(**noise)), {"level": 2} if "level" in noise.values() else {}
    for course in np.radians(COMPASS):
        live.update(course, **inputs)
    with warns("is an angle, so it is read in radians") as caught:
        for course in COMPASS:
            live.update(course, **inputs)
    assert len(caught) == 1


def test_a_quaternion_with_w_first_online():
    live = ss.Filter(TURNING)
    live.update(pd.Series([0, 0, 0, 1.0], ["qx", "qy", "qz", "qw"]))
    with warns("as x, y, z, w"):
        live.update(pd.Series([1.0, 0, 0, 0], ["qw", "qx", "qy", "qz"]))


def test_degrees_after_radians_with_the_same_model():
    model = heading(std=2)
    ss.filter(model, np.radians(COMPASS))
    with warns("radians"):
        ss.filter(model, COMPASS)


def test_degrees_of_a_stacked_sensor_and_in_a_fit():
    def radar(std):
        sensor = ss.models.stack(ss.models.position(5), ss.models.range_bearing(5, std))
        return ss.Model(ss.Gaussian([50, 50], std=1), WALK.transition, sensor)

    y = np.tile([50, 50, 70.7, 45], (5, 1))
    with warns("component 3 of y"):
        ss.filter(radar(1), y)
    assert_allclose(ss.filter(radar(1), y * [1, 1, 1, np.pi / 180]).mean, 50, atol=0.1)
    with warns("radians"):
        ss.fit(lambda std: heading(std=std[0]), [2], COMPASS, bounds=(2, 2))


@pytest.mark.parametrize("std", [0.05, "level"])
def test_an_unwrapped_angle_is_no_misreading(std):
    y, inputs = np.arange(500) / 10, {"level": 0.05} if std == "level" else None
    wrapped = np.angle(np.exp(1j * y))
    expected = ss.filter(heading(std=std), wrapped, inputs=inputs).mean
    for given in (y, ss.Table({"y": y}, "y")):
        assert_allclose(ss.filter(heading(std=std), given, inputs=inputs).mean, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("names", "shown"),
    [
        (["AB12", "AB12 "], "'AB12' and 'AB12 '"),
        (["AB12", "ab 12"], "'AB12' and 'ab 12'"),
        (["AB12", "\ufeffAB12"], r"'AB12' and '\\ufeffAB12'"),
        (["\u00c5sa", "A\u030asa"], r"'\\xc5sa' and 'A\\u030asa'"),
    ],
)
@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_names_that_differ_only_in_how_they_are_typed(kind, names, shown):
    with warns(f"the tracks {shown} are taken as two"):
        table = ss.Table(kind({"ship": ["C", *names], "y": [1, 2, 3]}), "y", by="ship")
    assert pickle.loads(pickle.dumps(table)).tracks == ["C", *names]


def test_names_in_several_columns_and_of_several_types():
    frame = pl.DataFrame({"ship": ["a", "A"], "leg": [1, 2], "day": [1, 1], "y": [1, 2]})
    assert ss.Table(frame, "y", by=["ship", "leg"]).tracks == [("a", 1), ("A", 2)]
    with warns("'a', 1 and 'A', 1"):
        ss.Table(frame, "y", by=["ship", "day"])
    with warns("7 and '7'"):
        ss.Table({"ship": [7, "7"], "y": [1, 2]}, "y", by="ship")


def test_a_fit_does_not_warn_of_the_points_that_it_passes():
    y = np.arange(200) / 20 + np.random.default_rng(0).normal(0, 0.1, 200)
    with warns("radians") as caught:
        fit = ss.fit(lambda std: heading(std=std[0]), [0.7], y, bounds=(0.01, 1))
    assert (len(caught), fit.params[0] < 0.2) == (1, True)


def test_a_true_quaternion_with_w_first():
    truth = pd.DataFrame([[1.0, 0, 0, 0]], columns=["qw", "qx", "qy", "qz"])
    with warns("states has the columns"):
        ss.diagnostics.nees(ss.filter(TURNING, [[0, 0, 0, 1]]), truth)


def test_a_function_of_dt_alone_is_refused():
    def model(std):
        return ss.Model(ss.Gaussian(9, std=0.1), ss.Conditional(1, std=std), WALK.observation)

    table = ss.Table({"t": [0, 0.01], "y": [np.nan] * 2}, "y", time="t")
    for mark in lambda f: f, ss.trace:
        wrong = model(mark(lambda dt: 0.1 * np.sqrt(dt)))
        for run in (
            lambda wrong=wrong: ss.filter(wrong, table),
            lambda wrong=wrong: ss.smooth(wrong, [9, 9], inputs={"dt": 0.01}),
            lambda wrong=wrong: ss.Filter(wrong).predict(dt=0.01),
        ):
            with pytest.raises(ss.InputError, match=r"(?=.*first parameter)(?=.*'dt')"):
                run()
    right = ss.filter(model(lambda x, dt: 0.1 * np.sqrt(dt)), table)
    assert right.std[1] == pytest.approx([0.1005], abs=1e-5)


def test_a_first_parameter_that_is_named_like_a_column():
    table = ss.Table({"y": [1.0, 2.0], "depth": [0.5, 0.6]}, "y")
    noisy = ss.Conditional(1, std=lambda depth: 1 + depth**2)
    with warns("gets the state as its first parameter, 'depth'"):
        ss.filter(ss.Model(WALK.prior, WALK.transition, noisy), table)
    # A mean is a function of the state, and a log may hold the truth under that name.
    sensor = ss.Conditional(lambda depth: depth, std=1)
    result = ss.filter(ss.Model(WALK.prior, WALK.transition, sensor), table)
    assert_allclose(result.mean, ss.filter(WALK, table).mean)
