"""Models of pykalman's UnscentedKalmanFilter port as the manual says."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sqrtslr as ss

Y = 1 + 0.5 * np.cos(np.arange(30) / 3) + 0.1 * np.sin(np.arange(30) ** 2)
F, G = np.array([[0.9, 0.2], [-0.1, 0.8]]), np.array([[1, 0], [0.5, 2]])


def ported(f, g, mean, cov, noise):
    transition = ss.Conditional(f, cov=noise, additive=False)
    observation = ss.Conditional(g, cov=0.01, additive=False)
    return ss.Model(ss.Gaussian(mean, cov=cov), transition, observation, predict_first=False)


def drift(x, w):
    return np.array([x[0] + 0.3 * np.sin(x[1] + w[1]) + w[0], 0.9 * x[1] + w[1]])


def grow(x, w):
    return x * np.exp(w) + 0.2 * np.sin(x)


TWO = [1.2, 0], [0.09, 0.25], [0.01, 0.04]
# Each with its rule, and how closely it agrees, in standard deviations.
CASES = {
    "linear": (
        ported(lambda x, w: F @ x + G @ w, lambda x, v: x[:1] + 0.5 * x[1:] + 2 * v, *TWO),
        ss.rules.SphericalRadial(),
        1e-10,
    ),
    "one state": (
        ported(grow, lambda x, v: x + 2 * v, [1.2], 0.09, 0.04),
        ss.rules.Unscented(1, 0, 1),
        1e-10,
    ),
    "nonlinear": (
        ported(drift, lambda x, v: x[:1] * np.exp(v), *TWO),
        ss.rules.SphericalRadial(),
        0.03,
    ),
}
# From pykalman 0.11.2: the means, and then the standard deviations, at these rows.
ROWS = [1, 15, 29]
PYKALMAN = {
    ("linear", "filter"): [
        [1.309056570757, 0.312196398833, 0.169105519855, 0.397096960897],
        [0.716850349119, 0.578899657499, 0.127791509008, 0.333076266177],
        [0.449071350413, -0.108628828584, 0.127791509003, 0.333076266046],
    ],
    ("linear", "smooth"): [
        [1.301113933768, 0.354687705044, 0.166952209353, 0.350562011779],
        [0.707942281238, 0.74270397894, 0.126608876363, 0.293310892646],
        [0.449071350413, -0.108628828584, 0.127791509003, 0.333076266046],
    ],
    ("one state", "filter"): [
        [1.575910710422, 0.172030859888],
        [1.107599549919, 0.160811075999],
        [0.566685054793, 0.146242566681],
    ],
    ("one state", "smooth"): [
        [1.469663785935, 0.155816874345],
        [1.073338430206, 0.136534818336],
        [0.566685054793, 0.146242566681],
    ],
    ("nonlinear", "filter"): [
        [1.517489042765, 0.105747923212, 0.119789609785, 0.405578650163],
        [1.071018390346, 0.314112589482, 0.092348605468, 0.247456686915],
        [0.42649096245, -0.16372087303, 0.02994572432, 0.223493861957],
    ],
    ("nonlinear", "smooth"): [
        [1.454675032277, -0.247331222339, 0.088795501292, 0.249750523378],
        [1.092427899377, 0.357337141197, 0.07380501927, 0.18997357206],
        [0.42649096245, -0.16372087303, 0.02994572432, 0.223493861957],
    ],
}


@pytest.mark.parametrize(("case", "estimator"), PYKALMAN)
def test_pykalman_with_functions_that_take_the_noise(case, estimator):
    model, rule, tolerance = CASES[case]
    result = getattr(ss, estimator)(model, Y, rule=rule)
    mean, std = np.hsplit(np.array(PYKALMAN[case, estimator]), 2)
    assert_allclose((result.mean[ROWS] - mean) / std, 0, atol=tolerance)
    assert_allclose(result.std[ROWS], std, rtol=tolerance)
