"""The view fits the estimate, and a title is clear of the legend."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

import sqrtslr as ss

VAGUE = ss.Gaussian([0, 0, 0, 0], std=[1e4, 1e4, 3, 3])
MODEL = ss.Model(VAGUE, ss.models.constant_velocity(0.1, 1.0), ss.models.position(1))
Y = np.linspace([0, 0], [100, 40], 50)
RESULT = ss.filter(MODEL, Y)


@pytest.mark.parametrize(("rows", "tracks"), [(50, ()), (6, ()), (50, (12,))])
def test_a_vague_start_does_not_stretch_the_view(rows, tracks):
    y = np.tile(np.linspace([0, 0], [100, 40], rows), (*tracks, 1, 1))
    y[..., 0, :] = np.nan
    result = ss.filter(MODEL, y)
    ax = ss.plot.track(result)
    ax.figure.draw_without_rendering()
    left, right, bottom, top = ax.axis()
    assert -30 < left < 0 < 100 < right < 130
    assert -50 < bottom < 0 < 40 < top < 90
    assert max(patch.width for patch in ax.patches) > 4e4
    assert all(patch.get_fill() == (patch.width < 100) for patch in ax.patches)
    assert np.ptp(ss.plot.states(result, 0).get_ylim()) < 200


def test_a_forecast_that_widens_is_all_in_view():
    ax = ss.plot.track(ss.filter(MODEL, np.r_[Y[:5], np.full((60, 2), np.nan)]))
    ax.figure.draw_without_rendering()
    for patch in ax.patches:
        assert all(ax.bbox.contains(*corner) for corner in patch.get_window_extent().corners())


PLOTS = {
    "states": lambda ax: ss.plot.states(RESULT, 0, y=Y, ax=ax),
    "track": lambda ax: ss.plot.track(ss.filter(MODEL, np.stack([Y] * 6)), ax=ax),
    "consistency": lambda ax: ss.plot.consistency(ss.diagnostics.nis(RESULT), ax=ax),
}


def assert_title_is_legible(ax, title):
    ax.figure.canvas.figure.draw_without_rendering()
    box, legend = title.get_window_extent(), ax.get_legend().get_window_extent()
    assert legend.y1 <= box.y0 < legend.y1 + box.height
    assert box.y1 <= ax.figure.bbox.y1


@pytest.mark.parametrize("loc", ["left", "center", "right"])
@pytest.mark.parametrize("plot", PLOTS)
def test_a_title_set_before_or_after_is_above_the_legend(plot, loc):
    ax = PLOTS[plot](None)
    assert_title_is_legible(ax, ax.set_title("After", loc=loc))
    ax = plt.figure(layout="constrained").subfigures(2)[1].subplots()
    title = ax.set_title("Before", loc=loc)
    assert_title_is_legible(PLOTS[plot](PLOTS[plot](ax)), title)


def test_a_title_comes_down_without_the_legend():
    ax = pickle.loads(pickle.dumps(PLOTS["states"](plt.subplots()[1])))
    title = ax.set_title("Alone")
    assert_title_is_legible(ax, title)
    ax.get_legend().remove()
    ax.figure.draw_without_rendering()
    assert title.get_position() == (0.5, 1)
