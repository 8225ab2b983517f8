"""Indexing by an input, and `np.interp`."""

import pickle
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from drivers import assert_equal_results
from numpy.testing import assert_allclose
from programs import assert_agrees, jacobian, values

import sqrtslr as ss

RNG = np.random.default_rng(0)
STATES, K, J = RNG.standard_normal((24, 6)), np.arange(24) % 6 - 3, np.arange(24) % 2
LANDMARKS, CUBE = RNG.standard_normal((3, 2)), RNG.standard_normal((2, 3, 3))
PAIRS, ORDER = [(1, 2), (3, 4.5), (5, 6)], np.array([2, 0, 1])


@dataclass
class Map:
    points: np.ndarray


WORLD = Map(LANDMARKS)


def writes(x, k, j):
    y, grid = x.copy(), np.zeros((2, 3))
    y[k], grid[j, k] = 0, x[0]
    y[2 * j : 2 * j + 2] += x[4:]
    grid[:, k] *= 2
    y[[j, 1]] = x[5], 7
    return y + grid.ravel()


def writes_through_a_row(x, k, j):
    grid, pair = np.zeros((3, 2)), x[2 * j : 2 * j + 2]
    grid[k][j] = 1
    pair += grid[k]
    x[[j, 5]][0] = 9  # which is a copy
    return x + grid.ravel()


INDEXED = {
    "a constant": lambda x, k, j: LANDMARKS[k] - x[:2],
    "the state": lambda x, k, j: (x[k], x[2 * j + 1], x[-1 - j]),
    "two axes": lambda x, k, j: (LANDMARKS[k, j], LANDMARKS[k][j], x.reshape(2, 3)[j, k]),
    "beside slices": lambda x, k, j: np.r_[
        CUBE[:, k, 1], CUBE[..., k][0], CUBE[None, j, ::2, k][0]
    ],
    "beside arrays": lambda x, k, j: np.r_[CUBE[[1, 0], :, k].ravel(), CUBE[1, ORDER > 0, k]],
    "several": lambda x, k, j: np.r_[x[[k, j, -1]], LANDMARKS[np.array([k, j])].ravel()],
    "a slice": lambda x, k, j: np.r_[x[2 * j : 2 * (j + 1)], x[j : j + 5 : 2], ORDER[j : j + 2]],
    "by another lookup": lambda x, k, j: x[ORDER[k]],
    "a list": lambda x, k, j: x[0] * PAIRS[k][j],
    "an attribute": lambda x, k, j: WORLD.points[k],
    "fixed": partial(lambda x, k, j, points, order: points[order[k]], points=CUBE[0], order=ORDER),
    "take": lambda x, k, j: np.r_[np.take(LANDMARKS, k, axis=0), x.take([k, j])],
    "converted": lambda x, k, j: LANDMARKS[int(k / 1.5), np.asarray(j).astype(int)],
    "by the state": lambda x, k, j: LANDMARKS[int(abs(x[0])) % 3],
    "on one path": lambda x, k, j: LANDMARKS[k + 3] if k < 0 else x[:2],
    "writes": writes,
    "writes through a row": writes_through_a_row,
    "a mask": lambda x, k, j: LANDMARKS[x[:3] > 0].sum() + ORDER[x[3:] > 0].sum(),
}


@pytest.mark.parametrize("name", INDEXED)
def test_an_input_as_an_index(name):
    assert_agrees(INDEXED[name], STATES, k=K, j=J)


def test_whole_floats_serve_too():
    assert_allclose(values(lambda x, k: LANDMARKS[k], STATES, k=1.0 * K), LANDMARKS[K])


def test_the_slope_is_that_of_the_entry_chosen():
    sensor = ss.Conditional(ss.trace(lambda x, k: x[k] ** 2 * LANDMARKS[k, 0]), std=1)
    prior = ss.Gaussian([1, 2, 3], std=1)
    for k in range(-3, 3):
        slope = ss.regress(sensor, prior, inputs={"k": k}, rule=ss.rules.Taylor()).slope
        assert_allclose(slope[0], 2 * prior.mean * LANDMARKS[:, 0] * np.eye(3)[k])


def sight(x, gain, which):
    return gain * (LANDMARKS[which] - x)


def model(function=sight):
    sensor = ss.Conditional(function, std=0.3)
    return ss.Model(ss.Gaussian([0, 0], std=1), ss.Conditional(1, std=0.1), sensor)


@pytest.mark.parametrize("rule", [None, ss.rules.Taylor()])
@pytest.mark.parametrize("bad", [3, -4, 0.5, np.nan, np.inf, 2**62])
def test_a_bad_index_is_refused_by_name(bad, rule, dtype):
    which = np.ones((9, 5), type(bad))
    which[6, 2] = bad
    run = partial(ss.filter, model(ss.trace(sight)), np.ones((9, 5, 2)), rule=rule, dtype=dtype)
    message = "sight, has an index.* 3 entries.*from input 'which' = [^ ]* at row 2 of track 6"
    with pytest.raises(ss.InputError, match=message):
        run(inputs={"gain": 1.0, "which": which})


@pytest.mark.parametrize("k", [-1, 5])
def test_a_slice_must_lie_within_its_array(k):
    with pytest.raises(ss.InputError, match=f"input 'k' = {k}"):
        values(lambda x, k: x[k : k + 2], STATES[:2], k=[k, 0])


def test_a_noise_that_ignores_the_state_checks_its_index():
    sensor = ss.Conditional(1, std=ss.trace(lambda x, kind: np.array([0.1, 0.2])[kind]))
    level = ss.Model(ss.Gaussian([0], std=1), ss.Conditional(1, std=0.1), sensor)
    with pytest.raises(ss.InputError, match="input 'kind' = 2 at row 1"):
        ss.filter(level, np.ones(3), inputs={"kind": [1, 2, 0]})


def test_a_row_with_no_measurement_needs_no_index():
    y, which = np.ones((9, 4, 2)), np.arange(36).reshape(9, 4) % 3
    y[::2, 1], which[::2, 1] = np.nan, 99
    run = partial(ss.smooth, y=y, inputs={"gain": 1.0, "which": which})
    assert_equal_results(run(model(ss.trace(sight))), run(model(sight)), 1e-12)


def test_fit_with_a_lookup_and_a_fixed_matrix():
    def function(x, which, gain):
        return np.linalg.solve(np.diag([gain, 2]), LANDMARKS[which] - x)

    def make(form, params):
        return model(partial(form, gain=params[0]))

    inputs, traced = {"which": np.arange(40) % 3}, ss.trace(function)
    y = ss.simulate(make(function, [0.5]), 40, inputs=inputs, rng=0)[1]
    found, expected = (
        ss.fit(partial(make, f), [0.7], y, inputs=inputs) for f in (traced, function)
    )
    assert found.params == pytest.approx(expected.params, 1e-5)
    assert len(traced.traces) == 1


def test_a_pickled_filter_still_checks():
    running = ss.Filter(model(ss.trace(sight)))
    running.update([1, 1], gain=1.0, which=2)
    with pytest.raises(ss.InputError, match="input 'which' = 3"):
        pickle.loads(pickle.dumps(running)).update([1, 1], gain=1.0, which=3)


def changes_under_a_row(x, k):
    grid = np.outer(x, x)
    row, grid[:, 0] = grid[k], 0
    return row


@pytest.mark.parametrize(
    ("function", "complaint"),
    [
        (lambda x, k: x[:k].sum(), "length of a slice"),
        (lambda x, k: x[k : 2 * k].sum(), "length of a slice"),
        (changes_under_a_row, "but on symbols"),
    ],
)
def test_what_is_refused(function, complaint):
    with pytest.raises(ss.ModelError, match=complaint):
        values(function, STATES, k=J)


GRID, HEIGHTS = np.array([-1, -0.25, 0, 0, 0.5, 2]), np.array([3, 1, 0.5, -2, 0, 4])
INTERPOLATED = {
    "a number": lambda x: np.interp(x[0], GRID, HEIGHTS),
    "an array": lambda x: np.interp(x.reshape(2, 3), [0, 1, 3], [1, 5, 2]).ravel(),
    "ends": lambda x: np.interp(x, GRID, HEIGHTS, left=-7, right=x[1]),
    "a period": lambda x: np.interp(5 * x, [3, -0.7, 1], [1, 2, 4], period=2.5),
    "traced values": lambda x: np.interp([0.1, x[0]], GRID, x),
    "a traced grid": lambda x: np.interp(x[0], GRID + x[1], HEIGHTS),
    "one point": lambda x: np.interp(x[0], [0.5], [2], left=1),
}


@pytest.mark.parametrize("name", INTERPOLATED)
def test_interp(name):
    assert_agrees(INTERPOLATED[name], np.vstack([STATES, np.outer(GRID, np.eye(6)[0])]))


def test_interp_at_what_is_not_finite():
    def function(x, u):
        return np.nan_to_num(np.interp(u, GRID, HEIGHTS), nan=-9)

    assert_agrees(function, STATES[:3], u=[np.nan, np.inf, -np.inf])


def test_the_slopes_of_interp():
    slope = jacobian(lambda x: np.interp(x[:3], [0, 2, 3], [x[3], 5, 1]), [-1, 0.5, 2.5, 2])
    assert_allclose(slope, [[0, 0, 0, 1], [0, 1.5, 0, 0.75], [0, 0, -4, 0]])


@pytest.mark.parametrize("grid", [lambda x: [0, 2, 1], lambda x: x[:3]])
def test_a_grid_must_increase(grid):
    with pytest.raises(ss.ModelError, match="grid that does not increase"):
        values(lambda x: np.interp(x[5], grid(x), [1, 2, 3]), STATES)


def test_a_write_that_would_not_reach_the_array_is_refused():
    @ss.trace
    def diagonal(x, k):
        z = np.zeros((4, 4))
        np.fill_diagonal(z[k : k + 2, k : k + 2], x[0])
        return z.diagonal()

    with pytest.raises(ss.ModelError, match="read-only"):
        ss.regress(ss.Conditional(diagonal, std=1), ss.Gaussian(5, std=1), inputs={"k": 2})
