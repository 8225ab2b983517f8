"""Long tables for the tests, and what their tracks give alone."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

import sqrtslr as ss

KINDS = {"dict": dict, "pandas": pd.DataFrame, "polars": pl.DataFrame, "arrow": pa.table}
# Some share a length, some are padded, one has one row, and the longest runs alone.
LENGTHS = (9, 40, 12, 11, 1, 12, 10, 3, 4, 4, 3)
PER_ROW = ("mean", "chol", "innovations", "weights", "nis", "rejected")


def log(lengths=LENGTHS, seed=0, gaps=0.1):
    """Shuffled columns of tracks that circle near (20, 20), at uneven times."""
    rng = np.random.default_rng(seed)
    t = np.concatenate([rng.uniform(0, 9) + np.cumsum(rng.uniform(0.1, 0.5, k)) for k in lengths])
    y = 20 + 2 * np.stack([np.cos(t / 3), np.sin(t / 3)]) + rng.normal(0, 0.3, (2, len(t)))
    y[rng.random(y.shape) < gaps] = np.nan
    ship = np.repeat([f"s{k}" for k in range(len(lengths))], lengths)
    columns = {"ship": ship, "t": t, "east": y[0], "north": y[1], "push": rng.normal(size=len(t))}
    order = rng.permutation(len(t))
    return {name: column[order] for name, column in columns.items()}


def table_of(frame, **more):
    return ss.Table(frame, ["east", "north"], time="t", by="ship", **more)


def turning(mean=(20, 20, 0, 0, 0.1), **more):
    return ss.Model(
        ss.Gaussian(mean, std=[2, 2, 1, 1, 0.1]),
        ss.models.coordinated_turn(0.3, 0.05, "dt"),
        ss.models.position(0.3),
        **more,
    )


def straight(mean=(20, 20, 0, 0), noise=0.3, **more):
    return ss.Model(
        ss.Gaussian(mean, std=2),
        ss.models.constant_velocity(0.3, "dt"),
        ss.models.position(noise),
        **more,
    )


def each_track(columns):
    """Yield each track's rows in order of time, its y and its dt."""
    for name in dict.fromkeys(columns["ship"]):
        rows = np.flatnonzero(columns["ship"] == name)
        rows = rows[np.argsort(columns["t"][rows], kind="stable")]
        t = columns["t"][rows]
        y = np.column_stack([columns["east"][rows], columns["north"][rows]])
        yield rows, y, np.diff(t, prepend=t[0])


def assert_track(result, track, rows, alone, tol=1e-9):
    """Compare all that a table's result says of a track with its own result."""

    def same(got, expected):
        np.testing.assert_allclose(got, expected, rtol=tol, atol=tol)

    for name in PER_ROW:
        same(getattr(result, name)[rows], getattr(alone, name))
    for name in ("log_likelihood", "failed", "iterations", "converged"):
        if hasattr(alone, name):
            same(getattr(result, name)[track], getattr(alone, name))
    if hasattr(alone, "initial"):
        same(result.initial.mean[track], alone.initial.mean)
        same(result.initial.chol[track], alone.initial.chol)
