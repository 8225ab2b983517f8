"""A traced function serves wherever a compiled one does, and is known better."""

import pickle
import sys
from functools import partial

import cloudpickle
import numpy as np
import pytest
from drivers import ESTIMATORS, assert_equal_results, run_python
from every_way import online, rules, wrap
from numpy.testing import assert_allclose
from problems import with_gaps

import sqrtslr as ss

PRIOR = ss.Gaussian([0.8, -0.4, 1.5], cov=[[0.5, 0.1, 0], [0.1, 0.4, -0.1], [0, -0.1, 0.3]])
STILL = ss.Conditional(0.9, std=0.5)
RNG = np.random.default_rng(0)
Y = with_gaps(RNG.normal(0.7, 0.5, (19, 6, 2)), 0)
INPUTS = {"dt": RNG.uniform(0.1, 0.5, (19, 6)), "push": RNG.standard_normal((19, 6, 3))}
GAIN = 2.0


@ss.trace
def move(x, dt, push, gain=1.0):
    return 0.8 * x + dt * (push + gain * np.sin(np.roll(x, 1)))


@ss.trace
def shake(x, dt):
    return np.sqrt(dt) * np.array([[1, 0.1 * x[2]], [0.2, 1], [np.cos(x[0]), 0.3]])


@ss.trace
def sense(x):
    return np.hypot(x[0], 2), np.tanh(x[1] * x[0])


@ss.trace
def blur(x):
    return np.diag([0.2, 0.1]) + 0.02 * np.outer(x[:2], x[:2])


def build(form=lambda function: function, gain=0.7):
    return ss.Model(
        PRIOR,
        ss.Conditional(partial(form(move), gain=gain), factor=form(shake)),
        ss.Conditional(form(sense), cov=form(blur)),
    )


def plain(function):
    return function.__wrapped__


def track(k):
    return {name: value[k] for name, value in INPUTS.items()}


@pytest.mark.parametrize("rule", ["spherical", "hermite", "simplex", "taylor"])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_it_gives_what_the_plain_function_gives(estimator, rule, dtype, backend, tol):
    run = partial(ESTIMATORS[estimator], rule=rules(3)[rule])
    expected = run(build(plain), Y[3], inputs=track(3))
    run = partial(run, build(), dtype=dtype, backend=backend)
    assert_equal_results(run(Y[3], inputs=track(3)), expected, tol)
    assert_equal_results(run(Y, inputs=INPUTS, workers=2), expected, tol, 3)


def test_online(dtype, tol):
    found = online(build(), Y[0], track(0), smoothed=True, dtype=dtype)
    assert_equal_results(found, online(build(plain), Y[0], track(0), smoothed=True), tol)


@pytest.mark.parametrize("path", ss._core.base.native.simd_paths())
def test_every_simd_path(path):
    run_python("-W", "error", __file__, SQRTSLR_SIMD=path)


def test_a_run_calls_no_python():
    model, calls = build(), []
    ss.smooth(model, Y, inputs=INPUTS)
    sys.setprofile(lambda frame, event, _: calls.append(frame.f_code.co_filename))
    try:
        ss.smooth(model, Y, inputs=INPUTS)
    finally:
        sys.setprofile(None)
    assert calls
    assert not [file for file in calls if "_tracing" in file or "host" in file]


def test_float32_leaves_an_input_its_digits():
    since = ss.trace(lambda x, time: x[0] + (time - 1.7e9))
    model = ss.Model(PRIOR, STILL, ss.Conditional(since, std=0.3))
    run = partial(ss.filter, model, Y[0, :, 0], inputs={"time": 1.7e9 + np.arange(6) / 8})
    assert_equal_results(run(dtype="float32"), run(), 1e-5)


def slope_of(function, **inputs):
    conditional = (
        function if isinstance(function, ss.Conditional) else ss.Conditional(function, std=1)
    )
    return ss.regress(conditional, PRIOR, inputs=inputs).slope[0, 0]


def test_globals_are_read_by_each_new_conditional(monkeypatch):
    table = np.array([1.0])
    function = ss.trace(lambda x: [GAIN * v * table[0] for v in x])
    first = ss.Conditional(function, std=1)
    assert slope_of(first) == pytest.approx(2)
    monkeypatch.setitem(globals(), "GAIN", 3.0)
    assert (slope_of(first), slope_of(function)) == pytest.approx((2, 3))
    table[0] = 2
    assert (slope_of(first), slope_of(function)) == pytest.approx((2, 6))


def test_an_object_s_attributes_are_too():
    class Settings:
        gain = 2.0

    settings = Settings()
    function = ss.trace(lambda x: settings.gain * x)
    assert slope_of(function) == pytest.approx(2)
    settings.gain = 5.0
    assert slope_of(function) == pytest.approx(5)


def test_new_values_need_no_new_trace():
    function = ss.trace(lambda x, a, b, c: a * b[1] * c * x)
    for a in (2.0, -3.0, 0.0):
        assert slope_of(partial(function, a=a, b=np.array([1, a])), c=a) == pytest.approx(a**3)
    assert len(function.traces) == 1


def test_fit():
    def swing(x, stiffness):
        return x[0] + 0.1 * x[1], x[1] - 0.1 * stiffness * np.sin(x[0])

    def make(function, params):
        transition = ss.Conditional(partial(function, stiffness=params[0]), std=0.03)
        return ss.Model(ss.Gaussian([1, 0], std=0.1), transition, ss.Conditional([[1, 0]], std=0.1))

    y, traced = ss.simulate(make(swing, [2.0]), 60, rng=0)[1], ss.trace(swing)
    found, expected = (ss.fit(partial(make, f), [1.7], y) for f in (traced, swing))
    assert found.params == pytest.approx(expected.params, 1e-5)
    assert len(traced.traces) == 1


@pytest.mark.parametrize("protocol", range(2, pickle.HIGHEST_PROTOCOL + 1))
def test_pickles(protocol):
    undecorated = ss.Conditional(ss.trace(np.tanh), std=1)
    stored = pickle.dumps((build(), undecorated), protocol)
    assert b"sqrtslr._" not in stored
    model, opened = pickle.loads(stored)
    assert_equal_results(ss.smooth(model, Y, inputs=INPUTS), ss.smooth(build(), Y, inputs=INPUTS))
    assert slope_of(opened) == slope_of(undecorated)


def test_cloudpickle_takes_a_script_s_function_by_value(tmp_path):
    file = tmp_path / "stored"
    script = "import cloudpickle, sqrtslr as ss\n@ss.trace\ndef f(x): return 4 * x\n"
    run_python("-c", script + f"open({str(file)!r}, 'wb').write(cloudpickle.dumps(f))")
    assert slope_of(cloudpickle.loads(file.read_bytes())) == pytest.approx(4)


def test_a_nan_is_blamed_on_the_function():
    def root(x, floor):
        return np.sqrt(x[0] - floor)

    floors, errors = np.full((19, 6), -9.0), []
    floors[11, 4] = 9
    for function in (root, ss.trace(root)):
        model = ss.Model(PRIOR, STILL, ss.Conditional(function, std=1))
        with np.errstate(invalid="ignore"), pytest.raises(ss.ModelError) as caught:
            ss.filter(model, np.ones((19, 6, 1)), inputs={"floor": floors})
        errors.append(str(caught.value).partition(", for x")[0])
    assert errors[0] == errors[1]
    assert errors[0].endswith("root, returned NaN or infinity at row 4 of track 11")


def test_a_guard_raises_only_where_it_applies():
    @ss.trace
    def guarded(x, floor):
        if x[0] < floor:
            raise ValueError(f"{x[0]:.1f} is below the floor")
        return x[0]

    run = partial(ss.filter, ss.Model(PRIOR, STILL, ss.Conditional(guarded, std=1)), np.ones(3))
    same = ss.Model(PRIOR, STILL, ss.Conditional([[1, 0, 0]], std=1))
    assert_equal_results(run(inputs={"floor": -9}), ss.filter(same, np.ones(3)), 1e-12)
    with pytest.raises(ValueError, match=r"\d is below the floor") as caught:
        run(inputs={"floor": [-9, -9, 9]})
    assert caught.value.__notes__ == ["raised by the observation's mean, guarded at row 2"]


def test_the_wrong_size_and_inputs_of_text_are_refused():
    with pytest.raises(ss.ModelError, match=r"sense, must return shape \(3,\), got \(2,\)"):
        ss.filter(ss.Model(PRIOR, ss.Conditional(sense, std=1), STILL), np.ones((2, 3)))
    with pytest.raises(ss.InputError, match="'name' must hold numbers"):
        slope_of(ss.trace(lambda x, name: x), name="north")


def test_taylor_is_exact_where_differences_are_not():
    pressure = ss.Conditional(ss.trace(lambda x: 1e15 - 12 * x[0] + np.sin(1e6 * x[1])), std=1)
    slope = ss.regress(pressure, PRIOR, rule=ss.rules.Taylor()).slope
    assert_allclose(slope, [[-12, 1e6 * np.cos(-0.4e6), 0]], 1e-13)


def test_a_jacobian_of_the_user_s_comes_first_and_may_be_traced():
    doubled = ss.Conditional(ss.trace(np.sin), std=1, jacobian=ss.trace(lambda x: np.diag(2 * x)))
    assert_allclose(
        ss.regress(doubled, PRIOR, rule=ss.rules.Taylor()).slope, np.diag(2 * PRIOR.mean)
    )


@pytest.mark.parametrize("rule", ["spherical", "taylor"])
@pytest.mark.parametrize(
    "heading",
    [
        lambda x: x[0] + x[1],
        lambda x: wrap(x[0] + x[1]),
        lambda x: np.arctan2(np.sin(x[0] + x[1]), np.cos(x[0] + x[1])),
        lambda x: 2 * np.arctan(np.tan((x[0] + x[1]) / 2)),
        lambda x: x[0] + x[1] - 2 * np.pi * np.rint((x[0] + x[1]) / (2 * np.pi)),
    ],
)
def test_an_angle_may_turn_any_distance(heading, rule):
    conditional = ss.Conditional(ss.trace(heading), std=0.1, angles=[0])
    wide = ss.Gaussian([2.9, 0.3], std=[0.3, 10])
    assert_allclose(ss.regress(conditional, wide, rule=rules(2)[rule]).slope, [[1, 1]], 1e-9)


@pytest.mark.parametrize("spread", [0.1, 30])
def test_a_bearing_across_the_cut(spread):
    bearing = ss.trace(lambda x: np.arctan2(*(np.eye(3)[[1, 0]] @ x - [0.5, 1])))
    prior = ss.Gaussian([-4, 0.52, 1], std=spread)
    found = ss.regress(ss.Conditional(bearing, std=0.1, angles=[0]), prior)
    expected = ss.regress(ss.models.bearing(0.1, (1, 0.5)), prior)
    assert_allclose(found.slope, expected.slope, atol=1e-13)
    assert_allclose(found.chol, expected.chol, atol=1e-13)


def test_an_angle_that_jumps_at_a_pole():
    def bearing(x):
        return np.arccos(x[0] / np.hypot(*x)) * x[1] / abs(x[1])

    prior = ss.Gaussian([-3, 0.1], std=0.3)
    found = ss.regress(ss.Conditional(ss.trace(bearing), std=0.1, angles=[0]), prior)
    assert_allclose(found.slope, ss.regress(ss.models.bearing(0.1), prior).slope, atol=1e-12)


def test_a_sensor_with_no_noise(dtype, tol):
    H, y = np.array([[1, 0.7, -0.3]]), np.full(4, 1.3)
    run = partial(ss.smooth, y=y, dtype=dtype)
    found = run(ss.Model(PRIOR, ss.Conditional(1, std=0), ss.Conditional(ss.trace(H.dot), std=0)))
    expected = run(ss.Model(PRIOR, ss.Conditional(1, std=0), ss.Conditional(H, std=0)))
    assert_allclose(found.mean, expected.mean, atol=tol)
    assert_allclose(found.cov, expected.cov, atol=tol)


def test_it_is_known_what_a_function_reads():
    """A noise that ignores the state needs no average, so a negative weight does no harm."""
    level = ss.trace(lambda x, accuracy: accuracy * np.ones(2))
    head = ss.trace(lambda x: np.sin(np.eye(2, 3) @ x))
    run = partial(ss.filter, y=Y[0], inputs={"accuracy": 0.4}, rule=ss.rules.Unscented(0.5, 2))
    expected = run(ss.Model(PRIOR, STILL, ss.Conditional(plain(head), std="accuracy")))
    assert_equal_results(
        run(ss.Model(PRIOR, STILL, ss.Conditional(head, std=level))), expected, 1e-12
    )
    assert [recording.reach for recording in head.traces.values()] == [2]


if __name__ == "__main__":
    for options in (("float64", "native", 1e-8), ("float32", "native", 2e-4)):
        for rule in ("spherical", "taylor"):
            test_it_gives_what_the_plain_function_gives("iterated", rule, *options)
