"""The operations on quaternions, against SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rotation_oracle import right_jacobian
from scipy.spatial.transform import Rotation

import sqrtslr as ss
from sqrtslr import quaternion

AXIS = np.array([2, -3, 6]) / 7
# On both sides of where the series give way, and of a half turn.
ANGLES = [0, 1e-30, 1e-9, 0.99e-4, 1.01e-4, 1.99e-4, 2.01e-4, 1e-2, 1, 3, np.pi - 1e-5]
P, Q = np.random.default_rng(0).standard_normal((2, 7, 4))


def derived(function, point):
    """The value and derivative of a function's trace."""
    conditional, about = ss.Conditional(ss.trace(function), std=0), ss.Gaussian(point, std=1)
    value = ss.invert(conditional, about, rule=ss.rules.Taylor())[0].mean
    return value, ss.regress(conditional, about, rule=ss.rules.Taylor()).slope


def test_products_and_turned_vectors_for_any_length_and_sign(dtype):
    p, q, close = P.astype(dtype), Q.astype(dtype), 20 * np.finfo(dtype).eps
    found = quaternion.multiply(p, q), quaternion.conjugate(p), quaternion.rotate(p, q[:, :3])
    first, second = Rotation.from_quat(P), Rotation.from_quat(Q)
    lengths = np.linalg.norm([P, Q], axis=-1, keepdims=True)
    assert_allclose(found[0], (first * second).as_quat() * lengths.prod(axis=0), atol=close)
    assert_allclose(found[1], first.inv().as_quat() * lengths[0], atol=close)
    assert_allclose(found[2], first.apply(Q[:, :3]), atol=close)
    assert {each.dtype for each in found} == {np.dtype(dtype)}


@pytest.mark.parametrize("angle", ANGLES)
def test_exp_and_log_keep_all_their_digits(angle, dtype):
    vector, close = (angle * AXIS).astype(dtype), 4 * np.finfo(dtype).eps
    q = Rotation.from_rotvec(vector.astype(float)).as_quat()
    assert_allclose(quaternion.exp(vector)[:3], q[:3], rtol=close)
    assert_allclose(quaternion.exp(vector)[3], q[3], atol=close, rtol=0)
    for scale in 1, -1, 1e-3, -50:
        found = quaternion.log((scale * q).astype(dtype))
        assert_allclose(found, vector, rtol=close)
        assert found.dtype == quaternion.exp(vector).dtype == dtype


def test_at_and_beyond_a_half_turn():
    assert_allclose(quaternion.log([*AXIS, 0]), np.pi * AXIS)
    for angle in np.pi + 1e-9, 5, 2 * np.pi - 1e-3, 40:
        expected = Rotation.from_rotvec(angle * AXIS)
        assert_allclose(quaternion.exp(angle * AXIS), expected.as_quat(), atol=1e-14)
        assert_allclose(quaternion.log(expected.as_quat()), expected.as_rotvec(), atol=1e-14)


@pytest.mark.parametrize("angle", ANGLES)
def test_traced_exp_and_log_and_their_derivatives(angle):
    """Exp(e + d) = q (J d / 2, 1), and the logarithm ignores a change of length."""
    vector = angle * AXIS
    q, J = Rotation.from_rotvec(vector).as_quat(), right_jacobian(vector)
    tangent = np.vstack([q[3] * np.eye(3) + np.cross(np.eye(3), q[:3]), -q[:3]])
    value, slope = derived(quaternion.exp, vector)
    assert_allclose(value, q, rtol=1e-15, atol=1e-15)
    assert_allclose(slope, tangent @ J / 2, atol=1e-12, rtol=0)
    for scale in 1, -2:
        value, slope = derived(quaternion.log, scale * q)
        assert_allclose(value, vector, rtol=1e-15)
        assert_allclose(slope, 2 * np.linalg.solve(J, tangent.T) / scale, atol=1e-12, rtol=0)


def test_the_traced_logarithm_has_a_derivative_at_a_half_turn():
    value, slope = derived(quaternion.log, [*AXIS, 0])
    assert_allclose(value, np.pi * AXIS)
    assert_allclose(slope, derived(quaternion.log, [*AXIS, 1e-12])[1], atol=1e-10)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: quaternion.multiply(x[:4], x[4:]),
        lambda x: quaternion.multiply(P[0], quaternion.conjugate(x[:4])),
        lambda x: quaternion.rotate(x[:4], (0, 0, 1)),
        lambda x: quaternion.rotate(P[0], [x[0], 1, x[5]]),
        lambda x: quaternion.rotate(x[:4], Q[:, :3]).ravel(),
        lambda x: quaternion.log(x.reshape(2, 4)).ravel(),
        lambda x: quaternion.exp(x[:6].reshape(2, 3)).ravel(),
        lambda x: quaternion.exp([0, 0, x[0]]),
        lambda x: quaternion.log([0, 0, x[0], 1]),
        lambda x: quaternion.log([x[0], x[1], 0, 0]),
    ],
)
def test_a_trace_may_mix_symbols_with_numbers(function):
    point, h = np.r_[P[1], Q[1]], 1e-6 * np.eye(8)
    value, slope = derived(function, point)
    assert_allclose(value, function(point), atol=1e-14)
    assert_allclose(
        slope.T, [(function(point + d) - function(point - d)) / 2e-6 for d in h], atol=1e-8
    )


def test_leading_axes_broadcast_and_integers_serve():
    table = quaternion.multiply(P[:, None], Q[:5])
    assert_array_equal(table[6, 2], quaternion.multiply(P[6], Q[2]))
    assert quaternion.rotate(P[:, None], Q[:5, :3]).shape == (7, 5, 3)
    assert quaternion.log(np.empty((0, 4))).shape == (0, 3)
    assert_allclose(quaternion.rotate([0, 0, 1, 1], [1, 0, 0]), [0, 1, 0])
    assert_array_equal(quaternion.conjugate(np.array([1, 0, 0, 1], np.uint8)), [-1, 0, 0, 1])


def test_a_gap_stays_a_gap():
    q = np.array([[np.nan] * 4, P[0]])
    for found in quaternion.log(q), quaternion.exp(q[:, :3]), quaternion.rotate(q, AXIS):
        assert np.isnan(found[0]).all() and np.isfinite(found[1]).all()


def test_refusals():
    for words, call in (
        ("zero quaternion", lambda: quaternion.log([P[0], np.zeros(4)])),
        ("zero quaternion", lambda: quaternion.rotate(np.zeros(4), AXIS)),
        (r"q must have shape \(\.\.\., 4\)", lambda: quaternion.multiply(P, AXIS)),
        (r"vector must have shape \(\.\.\., 3\)", lambda: quaternion.exp(P)),
        (r"vector must have shape \(\.\.\., 3\)", lambda: quaternion.rotate(P, 1.0)),
    ):
        with pytest.raises(ss.InputError, match=words):
            call()
