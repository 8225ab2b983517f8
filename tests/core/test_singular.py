"""Priors, noises and posteriors of any rank, and sensors with no noise."""

import numpy as np
import pytest
import scipy.linalg
from any_rank import as_covariances, exact_answer, in_basis, random_case
from every_way import (
    SERIES,
    Case,
    assert_every_way,
    every_way,
    log_density,
    named,
    right_by_symmetry,
    sums_in_pairs,
)
from numpy.testing import assert_allclose

import sqrtslr as ss

nan = np.nan
CV = {"f": np.array([[1, 1], [0, 1]]), "h": np.array([[1, 0]])}


def factors(P, Q, R):
    given = {"P": P, "Q": Q, "R": R}
    return {name: {"factor": np.array(G, float).reshape(len(G), -1)} for name, G in given.items()}


def test_an_exact_sensor_leaves_a_singular_posterior(dtype, backend, tol):
    case = Case([2, nan], (0, 0), [[4, 1], [1, 1]], Q=0, R=0, **CV)
    states = [[2, 0.5], [2.5, 0.5]], [np.diag([0, 0.75]), np.full((2, 2), 0.75)]
    expected = {"filtered": states, "smoothed": states, "log_likelihood": log_density(2, 4)}
    assert_every_way(case, dtype, backend, tol, expected)


@right_by_symmetry
def test_a_sharp_sensor_beside_an_exact_one_is_not_exact(dtype, backend, tol):
    sharp = float(np.finfo(dtype).eps)
    case = Case([[0, 0], [sharp, 0]], (0, 0), Q=0, R={"std": [sharp, 0]})
    expected = {"filtered": ([[0, 0], [0.5, 0]], [np.diag([1, 0]), np.diag([0.5, 0])])}
    assert_every_way(case, dtype, backend, tol, expected, sharp, sums_in_pairs)


@pytest.mark.parametrize("dt", [0.1, 0.3, 2])
@pytest.mark.parametrize("form", ["cov", "factor"])
def test_a_noise_of_rank_one(dt, form, dtype, backend, tol):
    g, F = np.array([dt**2 / 2, dt], dtype), np.array([[1, dt], [0, 1]])
    Q = {"cov": np.outer(g, g)} if form == "cov" else {"factor": g}
    case = Case([nan], (0, 0), f=F, Q=Q, h=CV["h"], predict_first=True)
    cov = [[9, 6], [6, 5]] if dt == 2 else F @ F.T + np.outer(g, g)
    assert_every_way(case, dtype, backend, tol, {"filtered": ((0, 0), cov)})


@pytest.mark.parametrize(
    "given", ["q", lambda x, q: q + 0 * x[..., None]], ids=["input", "function"]
)
def test_a_noise_of_rank_one_for_each_row(given, dtype, backend, tol):
    g = np.array([[0.005, 0.1], [0.045, 0.3], [2, 2]])
    Q = g[:, :, None] * g[:, None]
    case = Case([nan] * 3, (0, 0), 0, Q={"cov": given}, h=CV["h"], inputs={"q": Q})
    expected = {"smoothed": (np.zeros(6), np.cumsum(Q, axis=0))}
    only = lambda way: way.rule != "unscented"  # noqa: E731
    assert_every_way(case.but(predict_first=True), dtype, backend, tol, expected, only=only)


@pytest.mark.parametrize(
    "basis", [[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0.6, 0.8], [-0.8, 0.6]], [[1, 0.3], [0.7, 1]]]
)
def test_a_known_velocity_stays_known(basis, dtype, backend, tol):
    basis = np.array(basis)
    case = in_basis(Case([0, 4], (0, 3), **CV, **factors([1, 0], [1, 0], [1])), basis, 1)
    cov = [basis @ np.diag([variance, 0]) @ basis.T for variance in (0.4, 0.6)]
    expected = {"smoothed": ([[0.2, 3], [3.6, 3]] @ basis.T, cov)}
    assert_every_way(as_covariances(case), dtype, backend, tol, expected)


# Each leaves an exact sensor with something that is known already, or with a trace of rounding
# where a variance should be zero.
DETERMINED = {
    "nothing is uncertain": Case([[3], [5]], (3, 2), **CV, **factors([0, 0], [0, 0], [0])),
    "zero, twice": Case(
        np.zeros((2, 2)), (0, 0), f=np.eye(2), h=np.eye(2), **factors(np.eye(2), [0, 0], [1, 0])
    ),
    "a third point on a line": Case([1, 3, 5, 7], (0, 0), **CV, **factors(np.eye(2), [0, 0], [0])),
    "one sensor twice in a row of y": Case(
        [[1, 0.3], [2, 0.6]],
        (0, 0),
        f=CV["f"],
        h=[[1, 0.7], [0.3, 0.21]],
        **factors(np.eye(2), np.eye(2), [0, 0]),
    ),
    "two sensors with the same noise": Case(
        [[1, 1], [2, 2]], (0,), f=[[1]], h=[[1], [1]], **factors([1], [1], [0.7, 0.7])
    ),
    "a constraint at every row": Case(
        [[1, 0.2], [1, 0.9], [1, nan], [1, -0.4]],
        (0, 0, 0),
        f=np.eye(3),
        h=[[1, 1, 1], [1, 0, 0]],
        **factors(np.eye(3), [[0.3, 0], [-0.3, 0.7], [0, -0.7]], [0, 1]),
    ),
    "an exact component after a noisy one": Case(
        [[1, 1], [nan, 1]],
        (0, 0),
        f=np.eye(2),
        h=[[5, 2], [1, 0]],
        **factors([[1, 0], [0.2, 0.96**0.5]], [0, 0], [1, 0]),
    ),
    "known through the dynamics": Case(
        [0.9, 1.35, 1.8],
        (0, 0, 0, 0),
        f=[[1, 0, 1, -1], [0, 1, -1, 0.5], [0, 0, 1, 1], [0, 0, 0, 1]],
        h=[[1, 0, 1, 0]],
        predict_first=True,
        **factors([[0, 0, 0], [-1, 0, 1], [0, 0, 0.5], [0, -1, 0]], [0] * 4, [0]),
    ),
    "a prediction that cancels": Case(
        [7],
        (1, 2),
        f=[[1, 3], [0, 1]],
        h=CV["h"],
        predict_first=True,
        **factors([0.9, -0.3], [0, 0], [0]),
    ),
    "noise that reaches the sensor late": Case(
        [[0.7, 0.3], [-1, 1.3], [-0.6, 4.7]],
        (0, 0.23, -1.1),
        f=[[1, -1, 1], [0, 1, 1], [0, 0, 1]],
        h=[[-1, 1, 0], [0, -1, 1]],
        predict_first=True,
        **factors([0, 0, 0], [0, 0, 1], [1, 1]),
    ),
}


@pytest.mark.parametrize("name", DETERMINED)
def test_what_is_determined_already_is_left_out(name, dtype, backend, tol):
    case = DETERMINED[name]
    assert_every_way(case, dtype, backend, 10 * tol, exact_answer(case))


@pytest.mark.parametrize("name", list(DETERMINED)[:-1])
def test_a_contradiction_names_its_row(name, dtype, backend):
    case, unit = DETERMINED[name], 1e-12
    y = case.rows
    row, component = np.argwhere(~exact_answer(case)["used"] & ~np.isnan(y))[-1]
    y[row, component] += 0.5
    case = in_basis(case.but(y=y), unit * np.eye(len(case.mean)), unit)
    for way in every_way(case, dtype, backend):
        with pytest.raises(ss.NumericalError, match=f"singular at row {row}") as caught:
            way.run()
        assert caught.value.row == row, named(way)
        assert f"component {component}" in str(caught.value), named(way)


@pytest.mark.parametrize("form", ["matrices", "vectorized"])
@pytest.mark.parametrize("n", [3, 5])
def test_a_constraint_repeated_for_long_tells_no_more_than_once(n, form, dtype, backend, tol):
    rng = np.random.default_rng(1)
    axes = np.linalg.qr(rng.standard_normal((n, n)))[0]
    F, H = axes * [1, *[0.9] * (n - 1)] @ axes.T, [axes[:, 0], rng.standard_normal(n)]
    case = Case([0], np.zeros(n), f=F, Q={"factor": 0.3 * axes[:, 1:]}, h=H, R=[0, 1])
    y = ss.simulate(case.model(), 3000, rng=0)[1]
    y[:, 0] = y[0, 0]
    found = ss.smooth(case.model(form), y, dtype=dtype, backend=backend)
    y[1:, 0] = nan
    once = ss.smooth(case.model(), y)
    assert_allclose(found.mean, once.mean, atol=tol)
    assert found.log_likelihood == pytest.approx(once.log_likelihood, rel=tol)


def test_rounding_along_an_exact_line_is_no_contradiction(dtype, backend, tol):
    y = 100.3 + 0.01 * np.arange(1000)
    result = ss.filter(Case(y, (100, 0), Q=0, R=0, **CV).model(), y, dtype=dtype, backend=backend)
    assert_allclose(result.mean[:, 0], y, rtol=tol)
    assert result.log_likelihood == pytest.approx(log_density(0.3, 1) + log_density(0.01, 1), tol)


@pytest.mark.parametrize("ranks", [(0, 1, 2), (1, 0, 2), (2, 2, 0), (1, 1, 1), (3, 0, 1)])
def test_null_spaces_that_point_anywhere(ranks, dtype, backend, tol):
    case = random_case(3, 3, 2, ranks, steps=4)
    assert_every_way(as_covariances(case), dtype, backend, 10 * tol, exact_answer(case))


@pytest.mark.parametrize("rule", [ss.rules.SphericalRadial(), ss.rules.Taylor()], ids=repr)
def test_passes_reach_a_curved_exact_constraint(rule, dtype, backend, tol):
    """x0 squared is exactly 4, and x1 follows through the prior's correlation."""
    model = Case([4], (1.5, 0), [[0.25, 0.2], [0.2, 1]], h=lambda x: x[..., 0] ** 2, R=0).model()
    options = {"rule": rule, "dtype": dtype, "backend": backend}
    for result in (
        ss.iterated_smooth(model, [4], iterations=12, tol=0, **options),
        ss.filter(model, [4], update_iterations=12, **options),
    ):
        assert_allclose(result.mean[0], [2, 0.4], atol=10 * tol)
        assert_allclose(result.cov[0], np.diag([0, 0.84]), atol=10 * tol)


@pytest.mark.parametrize("passes", [1, 4])
def test_a_known_parameter_acts_as_a_constant(passes, dtype, backend, tol):
    """Taylor and Gauss-Hermite are the rules that do not depend on the number of components."""
    y = [0.5, nan, 1.2, 0.7]
    small = Case(y, (0.3,), 0.5, lambda x: x + 0.7 * np.sin(x), 0.1, np.tanh, 0.2)

    def f(x):
        return np.stack([x[..., 0], x[..., 1] + x[..., 0] * np.sin(x[..., 1])], axis=-1)

    large = Case(y, (0.7, 0.3), [0, 0.5], f, [0, 0.1], lambda x: np.tanh(x[..., 1]), 0.2)
    for rule in (ss.rules.GaussHermite(4), ss.rules.Taylor()):
        options = {"iterations": passes, "tol": 0, "rule": rule}
        expected = ss.iterated_smooth(small.model(), y, **options)
        found = ss.iterated_smooth(large.model(), y, dtype=dtype, backend=backend, **options)
        assert_allclose(found.mean, np.c_[[0.7] * 4, expected.mean], atol=tol)
        assert_allclose(found.std, np.c_[[0] * 4, expected.std], atol=tol)


BAD_NOISES = [
    ("cov", [[1, 2], [2, 1]], "positive semidefinite"),
    ("cov", [[1e-6, 2], [2, 1e6]], "positive semidefinite"),
    ("cov", [[0, 1e-6], [1e-6, 1e-6]], "positive semidefinite"),
    ("cov", [[1, 0.5], [0.4, 1]], "symmetric"),
    ("cov", [[1e-20, 5e-21], [0, 1e-20]], "symmetric"),
    ("cov", [1, -1e-30], "negative"),
    ("std", [1, -1], "negative"),
    ("chol", scipy.linalg.cholesky([[2, 1], [1, 2]]), "lower=True"),
]


@pytest.mark.parametrize(("form", "value", "message"), BAD_NOISES)
def test_a_constant_that_is_no_covariance(form, value, message):
    for make, mean in ((ss.Gaussian, [0, 0]), (ss.Conditional, np.eye(2))):
        with pytest.raises(ss.InputError, match=f"{form}.*{message}"):
            make(mean, **{form: value})


@pytest.mark.parametrize("method", ["direct", "bilinear"])
@pytest.mark.parametrize("first", [None, (-1e-17, 0, 0), (0, 3e-17, -1e-16), (1e-33, -2e-16, 0)])
def test_a_solvers_rounding_in_a_row_of_zeros(method, first, dtype, tol):
    A = [[-0.7, 0, 0], [-1, 0.5, 0.2], [-1.7, 0.1, -0.1]]
    cov = scipy.linalg.solve_discrete_lyapunov(A, np.diag([0.0, 1, 1]), method)
    cov[0] = cov[0] if first is None else first
    assert_allclose(ss.Gaussian(np.zeros(3), cov=cov).cov, cov, atol=1e-14)
    for noise in ("Q", lambda x, Q: Q):
        case = Case([[nan] * 3], (0, 0, 0), P=0, Q={"cov": noise}, predict_first=True)
        found = ss.filter(case.model(), case.rows, inputs={"Q": [cov]}, dtype=dtype)
        assert_allclose(found.cov[0], cov, atol=tol)


def test_a_small_variance_survives_beside_such_a_row():
    cov = [[-1e-17, 2e-17, 0], [1e-17, 2, 1e-11], [0, 1e-11, 1e-20]]
    assert_allclose(ss.Gaussian(np.zeros(3), cov=cov).cov[1:, 1:], np.array(cov)[1:, 1:], rtol=1e-9)


@pytest.mark.parametrize(
    ("cov", "size"),
    [
        ([[-1e-9, 0], [0, 1]], "it has -1e-09"),
        ([[1, 2], [2, 1]], "eigenvalues run from -1 to 3"),
        ([[1, 0.5], [0.4, 1]], "transpose by 0.1"),
    ],
)
def test_a_fault_is_refused_with_its_size(cov, size):
    with pytest.raises(ss.InputError, match=size):
        ss.Gaussian([0, 0], cov=cov)
    with pytest.raises(ss.InputError, match=size):
        ss.filter(
            Case([0], (0, 0), Q={"cov": "Q"}).model(), np.ones((2, 2)), inputs={"Q": [cov] * 2}
        )


def test_an_indefinite_matrix_whose_pairs_are_all_fine():
    with pytest.raises(ss.InputError, match="cov must be positive semidefinite"):
        ss.Gaussian(np.zeros(3), cov=1.6 * np.eye(3) - 0.6)


@pytest.mark.parametrize(("form", "value", "message"), BAD_NOISES)
@pytest.mark.parametrize("side", ["Q", "R"])
def test_a_row_that_is_no_covariance(form, value, message, side, dtype, backend):
    good = np.eye(2) if np.ndim(value) == 2 else np.ones(2)
    inputs, y = {"noise": np.array([good, good, value])}, np.zeros((3, 2))
    for given, error in (("noise", ss.InputError), (lambda x, noise: noise, ss.ModelError)):
        model = Case(y, (0, 0), **{side: {form: given}}).model("functions")
        for _, estimator in SERIES.values():
            with pytest.raises(error, match=f"{form}.*{message}.*row 2"):
                estimator(model, y, inputs=inputs, dtype=dtype, backend=backend)
