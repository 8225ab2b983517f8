"""From C, a track's own count says that it is lost, on a workspace that serves many."""

import c_interface as c
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import chi2


def workspace_of(dtype, dof=0, **options):
    walk = c.conditional(1, 1, c.constant([[1]]), "STD", c.constant([1e-3]))
    sensor = c.conditional(1, 1, c.constant([[1]]), "STD", c.constant([0.1]), dof=dof)
    return c.Workspace(walk, sensor, dtype, **options)


class Track:
    def __init__(self, workspace):
        self.workspace, self.counts = workspace, c.struct("counts")
        self.mean, self.chol = workspace.array([2]), workspace.array([[0.02]])

    def update(self, y):
        """Say if the result is in doubt."""
        measured = self.workspace.array([y])
        arrays = map(c.pointer, (None, self.mean, self.chol, measured))
        c.check(c.api.update_with_counts(self.workspace.handle, *arrays, self.counts))
        return bool(self.workspace.report.unresolved)


def test_a_lost_track_and_a_healthy_one_take_turns(dtype):
    workspace = workspace_of(dtype, dof=4)
    lost, healthy = Track(workspace), Track(workspace)
    flags = np.array([(lost.update(500), healthy.update(2.05)) for _ in range(60)])
    assert flags[:, 0].argmax() == 49
    assert not flags[:, 1].any()


def test_new_tracks_with_one_outlier_each(dtype):
    workspace = workspace_of(dtype, dof=4)
    assert not any(Track(workspace).update(500) for _ in range(60))


def test_rejections_in_a_row(dtype):
    workspace = workspace_of(dtype, gate=chi2.ppf(0.999, [1]))
    first, second, counted = Track(workspace), Track(workspace), []
    for y in 9, 9, np.nan, 9, 2, 9:
        first.update(y)
        second.update(2)
        counted.append((first.counts.rejected_in_a_row, second.counts.rejected_in_a_row))
    assert counted == [(k, 0) for k in (1, 2, 2, 3, 0, 1)]


def test_it_is_the_same_update(dtype):
    counted, plain = Track(workspace_of(dtype, dof=4)), Track(workspace_of(dtype, dof=4))
    counted.update(2.3)
    plain.workspace.call("update", None, plain.mean, plain.chol, plain.workspace.array([2.3]))
    assert_array_equal(np.c_[counted.mean, counted.chol], np.c_[plain.mean, plain.chol])
    assert counted.mean != 2


@pytest.mark.parametrize(
    ("counts", "status"),
    [
        (c.ffi.NULL, "NULL_ARGUMENT"),
        (c.struct("counts", struct_size=0), "BAD_STRUCT_SIZE"),
        (c.struct("counts", low_weights=-1), "BAD_OPTION"),
    ],
)
def test_bad_counts(counts, status):
    track = Track(workspace_of("float64"))
    track.counts = counts
    with pytest.raises(c.StatusError, match=status):
        track.update(2.3)
    assert track.mean == 2


def test_a_negative_dof_is_named():
    with pytest.raises(c.StatusError, match="BAD_NOISE"):
        workspace_of("float64", dof=-1)
    assert b"dof must be" in c.ffi.string(c.api.status_text(c.constants["BAD_NOISE"]))
