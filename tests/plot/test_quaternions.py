"""A quaternion is drawn as four smooth components, with the truth and measurements beside them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from scipy.stats import chi2, norm

import sqrtslr as ss

TURN, ROWS = np.array([0.05, 0.1, 0.3]), 40


@ss.trace
def spin(x):
    return np.r_[x[0], ss.quaternion.multiply(x[1:5], ss.quaternion.exp(TURN)), x[5]]


MODEL = ss.Model(
    ss.Gaussian([0, 0, 0, 0, 1, 0], std=0.05, rotations=[1]),
    ss.Conditional(spin, std=[0.1, 0.004, 0.01, 0.02, 0.3], rotations=[1]),
    ss.models.stack(
        ss.Conditional(lambda x: x[:1], std=0.2, dof=4),
        ss.Conditional(lambda x: x[1:5], std=0.03, rotations=[0], dof=4),
        ss.Conditional(lambda x: x[5:], std=0.2, dof=4),
    ),
)
STATES = ss.simulate(MODEL, ROWS, size=3, rng=0)[0]
# Any sign and length will do for a quaternion.
SCALED = STATES.copy()
SCALED[..., 1:5] *= np.random.default_rng(0).choice([-3, -1, 0.5], (3, ROWS, 1))
ONE = ss.filter(MODEL, SCALED[0])


def labelled(ax, label):
    return [line for line in ax.lines if line.get_label() == label]


def drawn(axes, label):
    return np.column_stack([labelled(ax, label)[0].get_ydata() for ax in axes])


def continued(states):
    """Start with w positive, and never jump."""
    states, last = states.copy(), np.array([0, 0, 0, 1])
    for q in states[:, 1:5]:
        q *= np.sign(q @ last)
        last = q
    return states


def test_one_track():
    assert np.abs(np.diff(ONE.mean[:, 1:5], axis=0)).max() > 1
    axes = ss.plot.states(ONE, y=SCALED[0], truth=SCALED[0])
    assert_allclose(drawn(axes, "estimate"), continued(ONE.mean))
    for label in "truth", "measured":
        assert_allclose(drawn(axes, label), continued(STATES[0]), atol=1e-12)


def test_each_track_of_a_batch_is_continued_alone():
    result = ss.smooth(MODEL, SCALED)
    axes = ss.plot.states(result, y=SCALED, truth=SCALED)
    for b in range(3):
        assert_allclose(drawn(axes, f"track {b}"), continued(result.mean[b]))
    expected = np.concatenate([continued(states) for states in STATES])
    assert_allclose(drawn(axes, "measured"), expected, atol=1e-12)


@pytest.mark.parametrize("at", [None, np.arange(0.0, ROWS, 3)])
def test_a_shuffled_table(at):
    frame = pd.DataFrame(SCALED.reshape(-1, 6), columns=list("pxyzwr"))
    frame = frame.assign(t=np.tile(np.arange(float(ROWS)), 3), name=np.repeat(list("abc"), ROWS))
    frame = frame.sample(frac=1, random_state=0)
    table = ss.Table(frame, y=list("pxyzwr"), time="t", by="name", at=at)
    axes = ss.plot.states(ss.smooth(MODEL, table), y=table, tracks="b")
    assert_allclose(drawn(axes, "measured"), continued(STATES[1]), atol=1e-12)
    assert (np.linalg.norm(np.diff(drawn(axes[1:5], "b"), axis=0), axis=1) < 1).all()


def first_order_cov(row):
    """Of the six components, by differences through SciPy."""
    mean, columns = continued(ONE.mean)[row], []
    for step in 1e-6 * ONE.chol[row].T:
        q = (Rotation.from_quat(mean[1:5]) * Rotation.from_rotvec(step[1:4])).as_quat()
        columns.append(np.r_[step[0], np.sign(q @ mean[1:5]) * q - mean[1:5], step[4]] / 1e-6)
    return np.transpose(columns) @ columns


@pytest.mark.parametrize("row", [4, 15])
def test_bands(row):
    expected = norm.interval(0.8, continued(ONE.mean)[row], np.diag(first_order_cov(row)) ** 0.5)
    for ax, edges in zip(ss.plot.states(ONE, level=0.8), np.transpose(expected), strict=True):
        x, y = ax.collections[0].get_paths()[0].vertices.T
        assert_allclose(np.unique(y[x == row]), edges, atol=1e-7)


@pytest.mark.parametrize("pair", [[0, 5], [2, 3], [5, 4]])
def test_ellipses(pair):
    ax = ss.plot.track(ONE, pair, ellipses=1, level=0.9, y=SCALED[0], truth=SCALED[0])
    edge = ax.patches[0].get_patch_transform().transform([[1, 0], [0, 1], [0.6, 0.8]])
    error, cov = edge - continued(ONE.mean)[-1, pair], first_order_cov(-1)[pair][:, pair]
    assert_allclose(np.sum(error @ np.linalg.inv(cov) * error, axis=1), chi2.ppf(0.9, 2), 1e-4)
    for label in "truth", "measured":
        points = labelled(ax, label)[0].get_xydata()
        assert_allclose(points, continued(STATES[0])[:, pair], atol=1e-12)


def test_one_component_takes_its_sign_from_all_four():
    truth = continued(STATES[0])
    truth[:, 1] *= -1
    ax = ss.plot.states(ONE, 1, truth=truth * [1, -2, -2, -2, -2, 1])
    assert_allclose(labelled(ax, "truth")[0].get_ydata(), truth[:, 1])


def test_a_part_of_a_quaternion_is_refused():
    with pytest.raises(ss.InputError, match="truth must have a column for all four"):
        ss.plot.states(ONE, [0, 1], truth=STATES[0, :, :2])
    with pytest.raises(ss.InputError, match="y_components must name none or all four"):
        ss.plot.track(ONE, y=STATES[0, :, :3])
    ss.plot.states(ONE, 0, y=STATES[0, :, :3], truth=STATES[0, :, 0])
    ss.plot.states(ONE, [1, 2, 3, 4], truth=STATES[0, :, 1:5])


def test_a_ring_marks_only_its_own_sensor():
    y = SCALED[0].copy()
    y[10, 0], y[30, 5] = 20, -20
    y[20, 1:5] = ss.quaternion.multiply(y[20, 1:5], ss.quaternion.exp([1, 0, 0]))
    axes = ss.plot.states(ss.filter(MODEL, y), y=y)
    for ax, row in zip(axes, [10, 20, 20, 20, 20, 30], strict=True):
        assert_array_equal(labelled(ax, "down-weighted")[0].get_xdata(), [row])


def test_a_wrong_shape_does_not_ask_for_the_innovations():
    with pytest.raises(ss.InputError, match=r"as in shape \(40, m\), got \(5, 6\)"):
        ss.plot.states(ONE, y=SCALED[0, :5])
