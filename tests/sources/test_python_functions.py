"""Python functions that misbehave, and how often they are called."""

from functools import partial

import numpy as np
import pytest
from drivers import ESTIMATORS, assert_equal_results
from scipy.spatial.transform import Rotation

import sqrtslr as ss

PRIOR = ss.Gaussian([0.3, -0.2], cov=[[0.5, 0.1], [0.1, 0.4]])
Y = np.random.default_rng(0).standard_normal((11, 6, 2))
ROWS = {"row": np.arange(6)}
STILL = ss.Conditional(0.9, std=0.5)


@pytest.fixture(params=ESTIMATORS)
def estimate(request, backend, dtype):
    def run(model, y, **options):
        return ESTIMATORS[request.param](model, y, backend=backend, dtype=dtype, **options)

    return run


def using(function, vectorized, **noise):
    conditional = ss.Conditional(function, vectorized=vectorized, **(noise or {"std": 0.5}))
    return ss.Model(PRIOR, conditional, conditional)


def overwrites(x):
    result = np.sin(x)
    x[...] = np.nan
    return result


def in_place(x):
    return np.sin(x, out=x)


def reuses_its_result(x, buffers={}):  # noqa: B006
    return np.sin(x, out=buffers.setdefault((x.shape, x.dtype), np.empty_like(x)))


@pytest.mark.parametrize("vectorized", [False, True])
def test_functions_that_overwrite_or_share_memory(vectorized, estimate):
    for y in (Y[0], Y):
        expected = estimate(using(np.sin, vectorized), y)
        for function in (overwrites, in_place, reuses_its_result):
            assert_equal_results(estimate(using(function, vectorized), y), expected)
        copied = estimate(using(lambda x: x[..., ::-1].copy(), vectorized), y)
        assert_equal_results(estimate(using(lambda x: x[..., ::-1], vectorized), y), copied)


def test_a_function_may_keep_its_arguments():
    kept = []
    ss.smooth(using(lambda x: kept.append((x, x.copy())) or np.sin(x), False), Y[0])
    assert len(kept) > 40
    assert all((x == copy).all() for x, copy in kept)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("constant", [False, True])
def test_a_function_that_writes_to_an_input_changes_only_its_own_copy(vectorized, constant):
    def move(x, push):
        push *= 2
        return x + push

    push = np.cos(np.arange(12.0)).reshape(6, 2)
    inputs, before = {"push": ss.Constant(push[1]) if constant else push}, push.copy()
    run = partial(ss.iterated_smooth, y=Y[0], inputs=inputs, iterations=3, tol=0)
    expected = run(using(lambda x, push: x + 2 * push, vectorized))
    assert_equal_results(run(using(move, vectorized)), expected)
    assert (push == before).all()


def test_a_large_input_cannot_be_written_to():
    def move(x, grid):
        grid *= 2
        return x

    grid = np.ones((100, 100))
    with pytest.raises(ValueError, match="read-only"):
        ss.filter(using(move, False), Y[0], inputs={"grid": ss.Constant(grid)})
    assert (grid == 1).all()


def test_scipy_s_rotations_take_an_input():
    def turn(q, gyro):
        return (Rotation.from_quat(q) * Rotation.from_rotvec(gyro)).as_quat()

    prior, gyro = (
        ss.Gaussian([0, 0, 0, 1], std=0.1, rotations=[0]),
        np.tile([0.1, -0.2, 0.3], (3, 1)),
    )
    model = ss.Model(prior, *(ss.Conditional(f, std=0.1, rotations=[0]) for f in (turn, 1)))
    result, live = (
        ss.filter(model, np.full((3, 4), np.nan), inputs={"gyro": gyro}),
        ss.Filter(model),
    )
    for rates in gyro:
        live.predict(gyro=rates)
    for found in result.mean[-1], live.state.mean:
        assert Rotation.from_quat(found).as_rotvec() == pytest.approx(3 * gyro[0])


def test_a_function_may_run_an_estimator_itself():
    def inner(x):
        ss.log_likelihood(using(np.cos, False), Y[0, :2])
        return np.sin(x)

    assert_equal_results(
        ss.smooth(using(inner, False), Y[0]), ss.smooth(using(np.sin, False), Y[0])
    )


@pytest.mark.parametrize("vectorized", [False, True])
def test_nan_from_a_model_is_not_a_missing_measurement(vectorized, estimate):
    root = ss.Conditional(np.sqrt, cov=1, vectorized=vectorized)
    move = ss.Conditional(1, cov=0)
    alone = ss.Model(ss.Gaussian(0.04, cov=0.01), move, root)
    means = np.where(np.arange(11) == 9, 0.04, 4)[:, None]
    batch = ss.Model(ss.Gaussian(means, cov=[[0.01]]), move, root)
    with np.errstate(invalid="ignore"):
        with pytest.raises(ss.ModelError, match=r"sqrt.*NaN.*at row 1, for x = \[-0\.06") as caught:
            estimate(alone, [np.nan, 0.2])
        assert (caught.value.track, caught.value.row) == (None, 1)
        with pytest.raises(ss.ModelError, match=r"row 0 of track 9, for x = \[-0\.06") as caught:
            estimate(batch, np.ones((11, 2, 1)))
        assert (caught.value.track, caught.value.row) == (9, 0)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("role", ["transition", "observation", "std"])
def test_an_exception_reaches_the_caller_with_its_row(role, vectorized, estimate):
    def fragile(x, bad):
        if np.any(bad):
            raise error
        return 1 + 0.1 * np.sin(x)

    part = ss.Conditional(fragile, std=1, vectorized=vectorized)
    if role == "std":
        part = ss.Conditional(1, std=fragile, vectorized=vectorized)
    model = ss.Model(PRIOR, *((part, STILL) if role == "transition" else (STILL, part)))
    bad = np.zeros((11, 6), bool)
    bad[9, 4] = True
    for y, flags, place in ((Y[9], bad[9], "row 4"), (Y, bad, "row 4 of track 9")):
        error = KeyError("mine")
        with pytest.raises(KeyError) as caught:
            estimate(model, y, inputs={"bad": flags})
        assert caught.value is error
        (note,) = error.__notes__
        assert role in note
        assert note.endswith(f"fragile at {place}")


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.array([x[0] + x[1], x[1]]),
        lambda x: (x[0] + x[1], x[1]),
        lambda x: np.array([[1, 1], [0, 1]]) @ x,
        lambda x: x / np.linalg.norm(x),
        lambda x: x - x.mean(),
        lambda x: x[::-1],
        lambda x: np.roll(x, 1),
        lambda x: [float(x[0]), float(x[1])],
        lambda x: x if x[0] > 0 else -x,
    ],
)
def test_a_function_of_one_state_passed_as_vectorized(function):
    for run in ESTIMATORS.values():
        for y in (Y[0], Y):
            with pytest.raises(ss.ModelError, match=r"function of one state.*vectorized=True"):
                run(using(function, True), y)


def test_one_state_is_found_out_where_the_shapes_happen_to_fit():
    # Two states give four points, and the sensor four components.
    sensor = ss.Conditional(lambda x: [x[0], x[1], x[0], x[1]], std=1, vectorized=True)
    with pytest.raises(ss.ModelError, match="function of one state"):
        ss.filter(ss.Model(PRIOR, STILL, sensor), np.zeros((3, 4)))


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (1.0, r"must return shape \(2,\), got \(\)"),
        ([1.0], r"must return shape \(2,\), got \(1,\)"),
        (np.ones(3), r"must return shape \(2,\), got \(3,\)"),
        (np.ones((2, 2)), r"must return shape \(2,\), got \(2, 2\)"),
        (None, "returned None"),
        (np.array([1j, 0]), "complex"),
        ([np.complex128(1j), 0], "complex"),
        (["1", "2"], "text"),
        ([1, [2, 3]], "rectangular"),
        ([np.inf, 0], "NaN or infinity"),
        (np.ma.array([1.0, 2], mask=[0, 1]), "NaN or infinity"),
    ],
)
def test_bad_results_at_a_later_row(result, message):
    def odd(x, row):
        return result if row == 3 else x

    for run in ESTIMATORS.values():
        with pytest.raises(ss.ModelError, match=f"mean, odd,.*{message}.*row 3"):
            run(using(odd, False), Y[0], inputs=ROWS)


def test_a_vectorized_function_is_called_once_for_many_tracks_or_rows(backend):
    calls = []

    def counted(x):
        calls.append(x.shape)
        return np.sin(x)

    model = ss.Model(PRIOR, STILL, ss.Conditional(counted, std=1, vectorized=True))
    y = np.zeros((300, 100, 2))
    ss.filter(model, y[0], backend=backend)
    calls.clear()
    first = ss.smooth(model, y[0], backend=backend)
    assert len(calls) == 100
    calls.clear()
    ss.filter(model, y, backend=backend)
    assert len(calls) == 100
    calls.clear()
    ss.iterated_smooth(model, y[0], init=first, iterations=5, tol=0, backend=backend)
    assert len(calls) == 5


def test_a_function_gets_states_in_the_working_precision(dtype):
    seen = set()
    ss.smooth(using(lambda x: seen.add(x.dtype.name) or x, False), Y[0], dtype=dtype)
    assert seen == {dtype}


def test_a_misspelt_partial_and_a_forgotten_option_are_named():
    with pytest.raises(ss.InputError, match=r"does not fit <lambda>\(x, K\).*'k'"):
        ss.Conditional(partial(ss.trace(lambda x, K: K * x), k=0.5), std=1)
    with pytest.raises(ss.InputError, match="additive=False"):
        ss.regress(ss.Conditional(lambda x, w: x + w, std=1), ss.Gaussian(1, std=1))
