"""The plot of modes stacks their probabilities."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sqrtslr as ss

WALKS = [
    ss.Model(ss.Gaussian(2, std=1), ss.Conditional(1, std=k), ss.Conditional(1, std=0.3))
    for k in (0.1, 2)
]
MODEL, Y = ss.Switching(WALKS, [[0.9, 0.1], [0.3, 0.7]]), np.array([2.1, 2, 6, 6.2, 6.1])


def top(area, x):
    points = area.get_paths()[0].vertices
    return [points[points[:, 0] == each, 1].max() for each in x]


def test_one_track():
    result = ss.smooth(MODEL, Y)
    ax = ss.plot.modes(result, names=["calm", "wild"], time=np.arange(5) / 2)
    assert [area.get_label() for area in ax.collections] == ["calm", "wild"]
    assert_allclose(
        [top(area, np.arange(5) / 2) for area in ax.collections], result.modes.cumsum(1).T
    )


def test_the_truth_is_a_strip_in_each_modes_colour():
    areas = ss.plot.modes(ss.smooth(MODEL, Y), truth=[0, 1, 1, 0, 1]).collections
    points = [(x, 1.06) for x in (0.1, 1, 2, 3, 3.9)]
    assert areas[3].get_paths()[0].contains_points(points).tolist() == [0, 1, 1, 0, 1]
    assert_allclose(areas[3].get_facecolor(), areas[1].get_facecolor())


def test_a_tables_tracks_in_order_of_time():
    frame = pd.DataFrame({"y": Y, "t": [3, 1, 2, 2, 1], "id": list("aabab")})
    result = ss.filter(MODEL, ss.Table(frame, "y", time="t", by="id"))
    first, second = ss.plot.modes(result)
    assert_allclose(top(first.collections[0], [1, 2, 3]), result.modes[[1, 3, 0], 0])
    assert second.get_ylabel() == "track b"


@pytest.mark.parametrize(
    ("model", "y", "options", "message"),
    [
        (WALKS[0], Y, {}, "no modes"),
        (MODEL, Y, {"names": "ab"}, "2 entries"),
        (MODEL, Y, {"truth": [0, 1, 2, 0, 0]}, "modes from 0 to 1"),
        (MODEL, np.tile(Y[:, None], (9, 1, 1)), {}, "1 to 8"),
    ],
)
def test_refusals(model, y, options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.plot.modes(ss.filter(model, y), **options)
