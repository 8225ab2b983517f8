"""With `dof`, the smoother's likelihood is that of a filter which matches moments."""

import numpy as np
import pytest
from heavy_oracle import matched_likelihood
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import sqrtslr as ss

MEAN, COV = np.array([2.0, -1.0]), np.array([[0.5, 0.2], [0.2, 0.3]])
F, Q = np.array([[0.95, 0.1], [-0.05, 0.9]]), np.array([[0.2, 0.05], [0.05, 0.1]])
FIRST, SECOND = (np.array([[1, 0.4]]), np.eye(1) / 4, 3), (np.array([[-0.3, 1]]), np.eye(1) / 9, 5)
KINDS = {"matrix": lambda H: H, "function": lambda H: ss.trace(lambda x: H @ x)}


def both(sensors, y, kind="matrix", moments=(MEAN, COV, F, Q), **options):
    mean, cov, F, Q = moments
    parts = [ss.Conditional(KINDS[kind](H), cov=R, dof=dof) for H, R, dof in sensors]
    model = ss.Model(ss.Gaussian(mean, cov=cov), ss.Conditional(F, cov=Q), ss.models.stack(*parts))
    found = ss.Likelihood(lambda p: model, y, method="smoother", **options)([1.0])
    tracks = y.reshape(-1, *y.shape[-2:])
    return found, sum(matched_likelihood((mean, cov), F, Q, sensors, own) for own in tracks)


def data(*shape):
    return 1 + np.random.default_rng(0).standard_t(2, shape)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("tracks", [(), (5,)])
def test_sensors_that_report_in_turn(kind, tracks, backend, dtype, tol):
    y = data(*tracks, 12, 2)
    y[..., ::2, 0] = y[..., 1::2, 1] = y[..., 6, :] = np.nan
    assert_allclose(*both([FIRST, SECOND], y, kind, backend=backend, dtype=dtype), tol)


def test_two_components_with_equal_shares():
    mix = np.array([[1, 0.3], [-0.6, 0.8]])
    moments = MEAN, 2 * COV, np.eye(2), 0 * Q
    y = data(2, 2)
    found, expected = both([(mix, mix @ COV @ mix.T, 3)], y, moments=moments)
    assert_allclose(found, expected, 1e-8)


def test_independent_sensors_in_one_row():
    moments = np.tile(MEAN, 2), *(block_diag(each, each) for each in (COV, F, Q))
    sensors = [(np.c_[FIRST[0], 0, 0], *FIRST[1:]), (np.c_[0, 0, SECOND[0]], *SECOND[1:])]
    assert_allclose(*both(sensors, data(12, 2), moments=moments), 1e-8)


@pytest.mark.parametrize("sensors", [[FIRST, SECOND], [(np.eye(2), np.diag([0.3, 0.05]), 3)]])
def test_otherwise_it_is_close(sensors):
    assert_allclose(*both(sensors, data(40, 2)), rtol=0.02)
