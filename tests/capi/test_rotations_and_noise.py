"""Rotations and noise that enters a function, through the C interface."""

from functools import partial

import c_interface as c
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rotation_oracle import PROBLEMS, simplex

import sqrtslr as ss

# Each with one sensor, as C has no stacks.
CASES = {
    name: PROBLEMS[name].but(sensors=PROBLEMS[name].sensors[-1:])
    for name in ("arm", "tilt", "body", "plain")
}
Q = np.array([0.5, -0.1, 0.7, 0.5])


def described(part, n, real="double"):
    space = part.space
    return c.conditional(
        *(n, space.size, part.term(part.values, real), "COV", c.constant(part.cov)),
        *(space.angles, [1] * part.pushed, space.rotations),
        jacobian=part.term(part.derivative, real),
        noise_size=0 if part.additive else len(part.cov),
    )


def workspace(problem, rule, dtype, backend, moving=True, **options):
    real, n = "float" if dtype == "float32" else "double", len(problem.mean)
    options["rule"] = {"spherical": "SPHERICAL_RADIAL", "simplex": "CUBATURE", "taylor": "TAYLOR"}[
        rule
    ]
    if rule == "simplex":
        nodes, weights, _ = simplex(problem.rule(rule).nodes.shape[1])
        options |= {"node_count": len(nodes), "nodes": nodes.copy(), "weights": weights}
    if not moving:
        options |= c.rotation_fields(problem.space.rotations)
    move = described(problem.move, n, real) if moving else None
    return c.Workspace(move, described(problem.sensors[0], n, real), dtype, backend, **options)


def squared(chol):
    return chol @ chol.swapaxes(-1, -2)


@pytest.mark.parametrize("name", ["arm", "body"])
@pytest.mark.parametrize("rule", ["spherical", "simplex", "taylor"])
def test_a_series_agrees_with_the_oracle(name, rule, dtype, backend, tol):
    problem = CASES[name]
    (y, push), w = problem.data(), workspace(problem, rule, dtype, backend)
    fields = {
        "transition_inputs": [push],
        "measured_rotations": len(problem.sensors[0].space.rotations),
    }
    for passes, estimator, *settings in (
        (0, "filter"),
        (1, "smooth"),
        (2, "iterated_smooth", 2, 0.0, 1),
    ):
        arrays = w.run(estimator, problem.prior, y, *settings, **fields)
        expected = problem.expected(passes, rule, 1)
        for field in "mean", "innovations", "nis":
            assert_allclose(arrays[field], getattr(expected, field), atol=tol, rtol=tol)
        assert_allclose(squared(arrays["chol"]), expected.cov, atol=tol / 10)
        assert_allclose(w.report.log_likelihood, expected.log_likelihood, atol=tol, rtol=tol)
        assert not (w.report.unresolved or w.report.half_turn)
    assert_allclose(arrays["initial_mean"], expected.initial.mean, atol=tol)
    assert_allclose(squared(arrays["initial_chol"]), expected.initial.cov, atol=tol / 10)


@pytest.mark.parametrize("name", CASES)
def test_single_steps_take_a_quaternion_of_any_length(name, dtype, backend, tol):
    problem = CASES[name]
    (y, push), expected = problem.data(), problem.expected(0, "spherical", 2)
    w = workspace(problem, "spherical", dtype, backend, update_iterations=2)
    mean, chol = w.array(problem.mean), w.array(problem.prior.chol)
    for row, measured in enumerate(w.array(y)):
        for i in problem.space.rotations:
            mean[i : i + 4] *= -1.5
        if row % 2:
            w.call("step", [push[row:]], None, mean, chol, measured)
        else:
            w.call("predict", [push[row:]], mean, chol)
            w.call("update", None, mean, chol, measured)
        innovation = c.ffi.buffer(
            w.report.innovation, expected.innovations.shape[1] * mean.itemsize
        )
        assert_allclose(np.frombuffer(innovation, dtype), expected.innovations[row], atol=tol)
        assert_allclose(mean, expected.mean[row], atol=tol)
        assert_allclose(squared(chol), expected.cov[row], atol=tol / 10)


@pytest.mark.parametrize("name", CASES)
def test_regress_and_invert_need_no_transition(name, dtype, backend, tol):
    problem = CASES[name]
    w, prior = workspace(problem, "spherical", dtype, backend, moving=False), problem.prior
    sensor, state = problem.sensors[0].conditional(), (w.array(prior.mean), w.array(prior.chol))
    fitted, (marginal, reverse) = ss.regress(sensor, prior), ss.invert(sensor, prior)
    for operation, expected in (
        ("regress", (marginal.mean, fitted.slope, fitted.chol)),
        ("invert", (marginal.mean, marginal.chol, reverse.slope, reverse.chol)),
    ):
        arrays = [w.array(np.full_like(each, 7)) for each in expected]
        w.call(operation, None, *state, *arrays)
        for found, wanted in zip(arrays, expected, strict=True):
            assert_allclose(found, wanted, atol=tol)


def turned(mean=None, std=0.1, size=4, rotations=(0,), **more):
    mean = mean or c.constant(np.eye(size))
    return c.conditional(
        size, size, mean, "STD", c.constant([std] * size), rotations=rotations, **more
    )


def test_a_matrix_and_its_offset_may_give_a_rotation(dtype, backend, tol):
    H, offset = np.random.default_rng(0).standard_normal((4, 2)), 5 * Q
    sensor = c.conditional(
        2, 4, c.constant(H), "STD", c.constant([0.1] * 3), rotations=[0], offset=offset
    )
    w, prior = c.Workspace(None, sensor, dtype, backend), ss.Gaussian([0.3, -0.2], std=0.5)
    state = w.array(prior.mean), w.array(prior.chol)
    w.call("update", None, *state, w.array(Q))
    twin = ss.Conditional(lambda x: H @ x + offset, std=0.1, rotations=[0])
    expected = ss.filter(ss.Model(prior, ss.Conditional(1, std=0), twin), [Q])
    assert_allclose(state[0], expected.mean[0], atol=tol)
    assert_allclose(state[1], expected.chol[0], atol=tol)


def test_the_report_tells_of_a_half_turn(dtype):
    w = c.Workspace(turned(), turned(), dtype)
    for std in 2.0, 1.5, 2.0:
        w.run("smooth", ss.Gaussian(Q, std=std, rotations=[0]), Q[None], measured_rotations=1)
        assert bool(w.report.half_turn) == bool(w.report.unresolved) == (std == 2)
        w.call("predict", None, w.array(Q), w.array(std * np.eye(3)))
        assert bool(w.report.half_turn) == bool(w.report.unresolved) == (std == 2)


def test_what_open_refuses():
    same = c.function(lambda x: x[:4])
    for status, move, options in (
        ("BAD_ROTATIONS", turned(rotations=[1]), {}),
        ("BAD_ROTATIONS", turned(rotations=[-1]), {}),
        ("BAD_ROTATIONS", turned(size=8, rotations=[0, 3]), {}),
        ("BAD_ROTATIONS", turned(size=8, rotations=[4, 0]), {}),
        ("BAD_ROTATIONS", turned(rotation_count=-1), {}),
        ("BAD_ROTATIONS", turned(angles=[3]), {}),
        ("BAD_ROTATIONS", turned(size=5), c.rotation_fields([1])),
        ("BAD_ROTATIONS", turned(rotations=[]), c.rotation_fields([0])),
        ("BAD_ROTATIONS", turned(), {"rotation_count": 1}),
        ("BAD_NOISE", turned(noise_size=2), {}),
        ("BAD_SIZE", turned(same, noise_size=-1), {}),
    ):
        with pytest.raises(c.StatusError, match=status):
            c.Workspace(move, None, **options)
    with pytest.raises(c.StatusError, match="BAD_NOISE"):
        c.Workspace(None, turned(same, noise_size=2, dof=4.0))
    c.Workspace(turned(same, noise_size=2), None, **c.rotation_fields([0]))


def test_a_bad_quaternion_fails_and_writes_nothing(dtype):
    w, zero = (
        c.Workspace(turned(), turned(), dtype),
        c.Workspace(turned(c.function(lambda x: 0 * x)), None, dtype),
    )
    mean, chol = w.array(Q), w.array(0.1 * np.eye(3))
    step = partial(w.call, "step", None, None)
    for status, call in (
        ("BAD_QUATERNION", lambda: step(mean, chol, w.array(0 * Q))),
        ("BAD_QUATERNION", lambda: step(mean, chol, w.array([0, np.nan, 0, 1]))),
        ("BAD_QUATERNION", lambda: zero.call("predict", None, mean, chol)),
        ("BAD_(STATE|QUATERNION)", lambda: step(w.array(0 * Q), chol, mean)),
    ):
        with pytest.raises(c.StatusError, match=status):
            call()
        assert_array_equal(mean, w.array(Q))
        assert_array_equal(chol, w.array(0.1 * np.eye(3)))


def test_the_report_s_point_ends_with_the_noise():
    failing = c.function(lambda x: None if x[5] < -0.1 else x[:4])
    w = c.Workspace(turned(failing, noise_size=2), None)
    with pytest.raises(c.StatusError, match="CALLBACK_FAILED"):
        w.call("predict", None, w.array(Q), w.array(0.1 * np.eye(3)))
    assert_allclose(list(w.report.point[0:6]), [*Q, 0, -0.1 * 5**0.5])
