"""NaN, truth values and integers at rows where the trace was not checked."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from programs import assert_agrees, jacobian, values

NAN = np.nan
GAPS = np.array([[3, 2, 1], [3, NAN, 1], [NAN, 0, NAN], [1, 1, NAN], [NAN, 5, 4], [3, 2, 1]])
GRID = np.array([0.0, 2, 4])
# A helper that is reached through a dict sees NumPy itself, and so plain arrays of objects.
PLAIN = {
    "argmin": lambda a, b, c: np.array([a, b, c]).argmin(),
    "argmax": lambda a, b, c: np.argmax([a, np.float64(2), c, b]),
    "sort": lambda a, b, c: np.sort([a, 1.5, b, c])[1],
    "max": lambda a, b, c: np.array([a, b, c]).max(),
    "min": lambda a, b, c: np.min([a, 2.0, b, c]),
    "maximum": lambda a, b, c: np.maximum.reduce([a, b, c]),
    "fmax": lambda a, b, c: np.fmax.reduce([a, b, c]),
    "clip": lambda a, b, c: np.array([a, b]).clip(1.5, 2.5)[1],
    "Python's max": lambda a, b, c: max(a, b, c),
    "Python's sorted": lambda a, b, c: sorted([a, b, c])[0],
    "less": lambda a, b, c: np.less([a, b], [b, c]).sum(),
}


def in_place(u):
    u = u.copy()
    np.nan_to_num(u, copy=False, nan=7)
    return u.sum()


WITH_GAPS = {
    "nan_to_num": lambda u: np.nan_to_num(u).sum(),
    "nan_to_num in place": in_place,
    "argmin": np.argmin,
    "median": np.median,
    "median where there is one": lambda u: np.where(np.isnan(u).any(), 0, np.median(u)),
    "quantiles by row": lambda u: np.quantile([u[:2], u[1:]], [0.2, 1], 1, keepdims=True)[1, 1, 0],
    "nanmedian": np.nanmedian,
    "a grid's method": lambda u: GRID.searchsorted(u[1]),
    **{f"plain {name}": lambda u, name=name: PLAIN[name](*u) for name in PLAIN},
}


@pytest.mark.filterwarnings("ignore:All-NaN slice")
@pytest.mark.parametrize("name", WITH_GAPS)
def test_an_input_with_gaps(name):
    def function(x, u):
        value = direct(u)
        return np.where(value != value, -9, value)

    direct = WITH_GAPS[name]
    with np.errstate(invalid="ignore"):
        expected = [function(None, u) for u in GAPS]
    assert_allclose(values(function, np.ones((len(GAPS), 1)), u=GAPS)[:, 0], expected)


def test_ranking_nan_takes_no_more_paths():
    states = np.random.default_rng(0).standard_normal((20, 9))
    assert_allclose(values(lambda x: np.argmin(x), states)[:, 0], states.argmin(1))
    assert_allclose(values(lambda x: np.sort(x[:4]), states), np.sort(states[:, :4]))


def test_they_keep_their_slopes():
    slope = jacobian(lambda x: (np.median(x), np.nan_to_num(x)[0]), [3, 1, 2])
    assert_allclose(slope, [[0, 0, 1], [1, 0, 0]])


def masked(x):
    mask, y = np.zeros_like(x > 0), x.copy()
    mask[1] = x[0] > 0
    y[mask] = 0
    return y


def by_order(x):
    y = x.copy()
    y[np.argsort(x)] = 0
    return y


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.diff(x > 0),
        lambda x: np.diff(x > 0, 2, prepend=True),
        lambda x: np.diff(x > 0, prepend=0),
        lambda x: np.count_nonzero([x > 0, x > 1], axis=0),
        lambda x: np.any(x[:1]),
        masked,
        by_order,
    ],
)
def test_truth_values_and_indices(function):
    states = np.array([[1.0, 1], [1, -1], [-1, 1], [0, 2], [1, 1]])
    assert_allclose(values(function, states), [np.ravel(function(x)) for x in states])


@pytest.mark.parametrize("index", [lambda i: i, lambda i: (i,), lambda i: np.where(i > 0, 1, 0)])
def test_integers_are_not_taken_for_a_mask(index):
    def function(x, i):
        y = x.copy()
        y[index(i)] = 0
        return y

    assert_agrees(function, np.array([[3.0, 4]] * 3), i=np.array([[0, 1], [1, 1], [0, 0]]))
