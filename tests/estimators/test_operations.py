"""Regression and inversion on their own, and the rules that they take."""

import numpy as np
import oracle
import pytest
from every_way import rules, wrap
from numpy.testing import assert_allclose
from problems import random_cov

import sqrtslr as ss

RULES = {
    "spherical": lambda n: (ss.rules.SphericalRadial(), oracle.spherical_radial(n)),
    "hermite": lambda n: (ss.rules.GaussHermite(3), oracle.gauss_hermite(n, 3)),
    "unscented": lambda n: (ss.rules.Unscented(1, 2, 1), oracle.unscented(n, 1, 2, 1)),
    "negative centre": lambda n: (ss.rules.Unscented(0.5, 2, 0), oracle.unscented(n, 0.5, 2, 0)),
    "own": lambda n: (own := rules(n)["simplex"], (own.nodes, own.weights, own.weights)),
}


def curved(n, d):
    """A Gaussian, a function, its derivative and a noise covariance."""
    rng = np.random.default_rng(10 * n + d)
    A = rng.standard_normal((d, n)) / np.sqrt(n)
    gaussian = ss.Gaussian(rng.standard_normal(n), cov=random_cov(rng, n, 0.5))

    def derivative(x):
        return (1 + np.cos(A @ x))[:, None] * A

    return gaussian, lambda x: A @ x + np.sin(A @ x), derivative, random_cov(rng, d, 0.2)


def assert_affine(found, expected, tol):
    for part, value in zip((found.slope, found.offset, found.cov), expected, strict=True):
        assert_allclose(part, value, rtol=tol, atol=tol)
    assert not np.triu(found.chol, 1).any()


def assert_inverted(found, gaussian, affine, tol):
    """Both factorisations must give the same joint distribution, whatever its rank."""
    (marginal, reverse), (slope, offset, noise) = found, affine
    assert_allclose(marginal.mean, slope @ gaussian.mean + offset, atol=tol)
    assert_allclose(marginal.cov, slope @ gaussian.cov @ slope.T + noise, atol=tol)
    assert_allclose(reverse.slope @ marginal.mean + reverse.offset, gaussian.mean, atol=tol)
    assert_allclose(reverse.slope @ marginal.cov, gaussian.cov @ slope.T, atol=tol)
    explained = reverse.slope @ marginal.cov @ reverse.slope.T
    assert_allclose(explained + reverse.cov, gaussian.cov, atol=tol)


@pytest.mark.parametrize(("n", "d"), [(1, 1), (2, 5), (4, 2)])
@pytest.mark.parametrize("name", RULES)
def test_against_the_covariance_form(name, n, d, dtype, backend, tol):
    (gaussian, f, _, R), (rule, nodes) = curved(n, d), RULES[name](n)
    options = {"rule": rule, "dtype": dtype, "backend": backend}
    varying = [] if name == "negative centre" else [lambda x: R * (1 + x[0] ** 2)]
    for noise in (R, *varying):
        conditional = ss.Conditional(f, cov=noise)
        expected = oracle.regress(f, noise, gaussian.mean, gaussian.cov, nodes)
        found = ss.regress(conditional, gaussian, **options)
        assert all(part.dtype == dtype for part in found)
        assert_affine(found, expected, tol)
        assert_inverted(ss.invert(conditional, gaussian, **options), gaussian, expected, tol)


@pytest.mark.parametrize("given", [False, True])
def test_taylor_takes_the_derivative_and_the_noise_at_the_mean(given, dtype, backend, tol):
    gaussian, f, derivative, R = curved(3, 2)
    mean, jacobian = gaussian.mean, derivative if given else None
    conditional = ss.Conditional(f, cov=lambda x: R * (1 + x[0] ** 2), jacobian=jacobian)
    found = ss.regress(conditional, gaussian, rule=ss.rules.Taylor(), dtype=dtype, backend=backend)
    expected = derivative(mean), f(mean) - derivative(mean) @ mean, R * (1 + mean[0] ** 2)
    assert_affine(found, expected, tol)


@pytest.mark.parametrize("rule", [ss.rules.GaussHermite(3), ss.rules.Unscented(1, 0, 2)], ids=repr)
def test_a_square_in_closed_form(rule, dtype, backend, tol):
    """For u ~ N(m, v), the slope of u^2 is 2 m, and the residual variance is 2 v^2."""
    square, gaussian = ss.Conditional(np.square, std=0), ss.Gaussian(3, cov=0.5)
    found = ss.regress(square, gaussian, rule=rule, dtype=dtype, backend=backend)
    assert_affine(found, ([[6]], [0.5 - 9], [[0.5]]), tol)


@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.parametrize("state_rank", [0, 1, 2, 3])
@pytest.mark.parametrize("noise_rank", [0, 1, 4])
def test_any_rank(state_rank, noise_rank, as_function, dtype, backend, tol):
    rng = np.random.default_rng(state_rank)
    A, G = rng.standard_normal((4, 3)) / 2, rng.standard_normal((4, noise_rank)) / 2
    gaussian = ss.Gaussian([1, -1, 0.5], factor=rng.standard_normal((3, state_rank)) / 2)
    conditional = ss.Conditional((lambda x: A @ x) if as_function else A, factor=G)
    options = {"dtype": dtype, "backend": backend}
    assert_inverted(ss.invert(conditional, gaussian, **options), gaussian, (A, 0, G @ G.T), tol)
    fit = ss.regress(conditional, gaussian, **options)
    assert_allclose(fit.slope @ gaussian.chol, A @ gaussian.chol, atol=tol)
    assert_allclose(fit.slope @ gaussian.mean + fit.offset, A @ gaussian.mean, atol=tol)
    assert_allclose(fit.cov, G @ G.T, atol=tol)


def test_inverting_twice_gives_back_the_regression(dtype, backend, tol):
    gaussian, f, _, R = curved(3, 2)
    options = {"dtype": dtype, "backend": backend}
    fit = ss.regress(ss.Conditional(f, cov=R), gaussian, **options)
    marginal, reverse = ss.invert(fit, gaussian, **options)
    again, forward = ss.invert(reverse, marginal, **options)
    assert_allclose(again.mean, gaussian.mean, atol=tol)
    assert_allclose(again.chol, gaussian.chol, atol=tol)
    assert_affine(forward, (fit.slope, fit.offset, fit.cov), tol)


def test_the_operations_make_a_filter(dtype, backend, tol):
    prior, f, _, Q = curved(3, 3)
    _, h, _, R = curved(3, 2)
    model = ss.Model(prior, ss.Conditional(f, cov=Q), ss.Conditional(h, cov=R))
    y, options = np.array([0.3, -0.2]), {"dtype": dtype, "backend": backend}
    predicted, _ = ss.invert(model.transition, prior, **options)
    _, (gain, offset, chol) = ss.invert(model.observation, predicted, **options)
    expected = ss.filter(model, [y])
    assert_allclose(gain @ y + offset, expected.mean[0], atol=tol)
    assert_allclose(chol, expected.chol[0], atol=tol)


@pytest.mark.parametrize("name", rules(1))
def test_an_angle_at_the_cut(name, dtype, backend, tol):
    compass, heading = ss.Conditional(wrap, std=0.1, angles=[0]), ss.Gaussian(3.14, std=0.1)
    options = {"rule": rules(1)[name], "dtype": dtype, "backend": backend}
    fit = ss.regress(compass, heading, **options)
    assert_allclose([fit.slope[0, 0], wrap(fit.offset[0]), fit.chol[0, 0]], [1, 0, 0.1], atol=tol)


def test_inputs_reach_the_conditional():
    scaled = ss.Conditional(lambda x, gain: gain * x, std="level")
    fit = ss.regress(scaled, ss.Gaussian(1, std=1), inputs={"gain": 3, "level": 2})
    assert_affine(fit, ([[3]], [0], [[4]]), 1e-12)


@pytest.mark.parametrize("operation", [ss.regress, ss.invert])
def test_what_the_operations_refuse(operation):
    walk, gaussian = ss.Conditional(1, std=1), ss.Gaussian([0, 0], std=1)
    with pytest.raises(ss.InputError, match="conditional must be"):
        operation(gaussian, walk)
    with pytest.raises(ss.InputError, match="a single one"):
        operation(walk, ss.Gaussian(np.zeros((3, 2)), std=1))
    with pytest.raises(ss.InputError, match=r"\(2, 3\)"):
        operation(ss.Conditional(np.ones((2, 3)), std=1), gaussian)
    with pytest.raises(ss.ModelError, match="NaN or infinity"):
        operation(ss.Conditional(lambda x: np.where(x < 0, np.nan, x), std=1), gaussian)


@pytest.mark.parametrize(
    ("rule", "arguments", "message"),
    [
        ("GaussHermite", (1,), "order"),
        ("GaussHermite", (101,), "order"),
        ("GaussHermite", (2.5,), "order"),
        ("Unscented", (0,), "alpha must be positive"),
        ("Unscented", (1, np.nan), "beta"),
        ("Unscented", (1, 0, "3"), "kappa"),
        ("Cubature", ([-1, 1], [0.5, 0.25, 0.25]), "shapes"),
        ("Cubature", ([-1, np.inf], [0.5, 0.5]), "nodes"),
        ("Cubature", ([-0.5, 0, 0.5], [2, -3, 2]), "weights must be positive"),
        ("Cubature", ([-1, 1], [1, 1]), "sum to 1"),
        ("Cubature", ([1, 1], [0.5, 0.5]), "mean must be 0"),
        ("Cubature", ([-2, 2], [0.5, 0.5]), "covariance must be the identity"),
        ("Cubature", ([[-1, -1], [1, 1]], [0.5, 0.5]), "covariance must be the identity"),
    ],
)
def test_a_rule_is_checked_when_it_is_made(rule, arguments, message):
    with pytest.raises(ss.InputError, match=message):
        getattr(ss.rules, rule)(*arguments)


@pytest.mark.parametrize(
    ("rule", "n", "message"),
    [
        (ss.rules.Unscented(1, 2, -3), 3, "kappa must be above"),
        (ss.rules.Unscented(1, 0, -2), 5, "indefinite"),
        (ss.rules.Unscented(0.5, 2, 0), 2, "negative weight"),
        (ss.rules.Cubature([-1, 1], [0.5, 0.5]), 2, "2 columns"),
        (ss.rules.GaussHermite(5), 20, r"5\*\*20 points"),
        (ss.rules.SphericalRadial, 2, "rule must be"),
        ("unscented", 2, "rule must be"),
    ],
)
def test_a_rule_is_checked_against_the_problem(rule, n, message):
    conditional = ss.Conditional(np.sin, std=lambda x: 1 + x**2)
    with pytest.raises(ss.InputError, match=message):
        ss.regress(conditional, ss.Gaussian(np.zeros(n), std=1), rule=rule)
