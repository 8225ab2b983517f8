"""Dates with a zone lie at their instants, and are labelled in their zone."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import sqrtslr as ss

MODEL = ss.Model(ss.Gaussian([0, 0], std=1), ss.Conditional(1, std=1), ss.Conditional(1, std=1))
Y = ss.simulate(MODEL, 12, rng=0)[1]
# The hour from 02:00 comes twice.
INDEX = pd.date_range("2024-10-27", periods=12, freq="30min", tz="Europe/Oslo", name="time")
ARROW = pd.Index(pd.arrays.ArrowExtensionArray(pa.array(INDEX)), name="time")


def ticks(ax):
    return [(label.get_position()[0], label.get_text()) for label in ax.get_xticklabels()]


def assert_as_for_a_table(result, **options):
    frame = pd.DataFrame(Y, INDEX, ["a", "b"]).reset_index()
    table = ss.plot.states(ss.filter(MODEL, ss.Table(frame, ["a", "b"], time="time")), 0)
    (expected,) = plt.subplots()[1].plot(INDEX, Y[:, 0])
    # These panels share no axis, so each has ticks of its own.
    panels = ss.plot.states(result, ax=plt.subplots(2)[1], **options)
    nis = ss.plot.consistency(ss.diagnostics.nis(result), **options)
    for ax in *panels, nis:
        assert_array_equal(ax.lines[0].get_xydata()[:, 0], expected.get_xydata()[:, 0])
        assert ticks(ax) == ticks(table)
    assert panels[-1].get_xlabel() == nis.get_xlabel() == "time (Europe/Oslo)"


@pytest.mark.parametrize("index", [INDEX, INDEX.astype(object), ARROW])
def test_an_index(index):
    assert_as_for_a_table(ss.filter(MODEL, pd.DataFrame(Y, index)))


@pytest.mark.parametrize(
    "time",
    [INDEX, INDEX.to_series(), list(INDEX.to_pydatetime()), pl.Series(INDEX), pa.array(INDEX)],
    ids=["index", "series", "list", "polars", "arrow"],
)
def test_a_time_that_is_given(time):
    assert_as_for_a_table(ss.filter(MODEL, Y), time=time)


def test_dates_with_and_without_a_zone_are_refused():
    time = np.r_[INDEX[:6].to_pydatetime(), INDEX[6:].tz_localize(None).to_pydatetime()]
    with pytest.raises(ss.InputError, match="mix dates that have a time zone"):
        ss.plot.states(ss.filter(MODEL, Y), time=time)
