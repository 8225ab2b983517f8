"""`discretize` against Van Loan's method, carried out in enough digits to be exact."""

import _thread
import signal
import threading

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sqrtslr as ss


def exact(A, B, dt):
    """exp(A dt) and the noise's covariance, as mpmath matrices."""
    n = len(A)
    with mpmath.workdps(80):
        A, B = mpmath.matrix(np.asarray(A, float).tolist()), mpmath.matrix(np.asarray(B).tolist())
        # Van Loan's block matrix holds exp(-A dt), so a long step is built from short ones.
        halvings = int(mpmath.ceil(mpmath.log(1 + mpmath.mnorm(A, 1) * dt, 2)))
        block = mpmath.zeros(2 * n)
        block[:n, :n], block[:n, n:], block[n:, n:] = A, B * B.T, -A.T
        whole = mpmath.expm(block * mpmath.mpf(float(dt)) / 2**halvings)
        F = whole[:n, :n]
        Q = whole[:n, n:] * F.T
        for _ in range(halvings):
            F, Q = F * F, Q + F * Q * F.T
        return F, Q


def floats(matrix):
    return np.array(matrix.tolist(), float)


def assert_factor(chol, cov, tol):
    """Each covariance is right relative to its own two standard deviations."""
    chol, std = chol.astype(float), np.sqrt(np.diag(cov))
    assert not np.triu(chol, 1).any() and (np.diag(chol) >= 0).all()
    assert not chol[std == 0].any()
    std[std == 0] = 1
    unit = chol / std[:, None]
    assert_allclose(unit @ unit.T, cov / std / std[:, None], rtol=0, atol=tol)


def chain(n):
    return np.eye(n, k=1), np.eye(n)[:, -1:]


@pytest.mark.parametrize(("n", "k"), [(1, 1), (2, 3), (4, 1), (6, 2)])
def test_every_order_and_some_doublings(n, k, dtype):
    rng = np.random.default_rng(n)
    A, B = rng.standard_normal((n, n)).astype(dtype), rng.standard_normal((n, k)).astype(dtype)
    # Just within each order's reach, where it is least accurate, and beyond them all.
    reaches = [1e-6, 6.7e-4, 0.0218, 0.0479, 0.133, 0.41, 0.611, 1.249, 1.26, 9]
    steps = np.array(reaches) / np.linalg.norm(A, 1)
    eps = np.finfo(dtype).eps
    for dt, matrix, chol in zip(steps, *ss.discretize(A, B, steps), strict=True):
        F, Q = map(floats, exact(A, B, dt))
        assert_allclose(matrix, F, rtol=0, atol=30 * eps * np.abs(F).max())
        assert_factor(chol, Q, 50 * eps)


STIFF = {
    "separate": (np.diag([-1e6, -1.0, -1e-3]), np.eye(3)),
    "fast drives slow": ([[-0.5, 1], [0, -1e7]], [[0], [1e7]]),
    "slow drives fast": ([[-1e5, 1e5], [0, -0.25]], [[0], [1]]),
    "overdamped": ([[0, 1], [-1e4, -1e4]], [[0], [1]]),
}


@pytest.mark.parametrize("name", STIFF)
@pytest.mark.parametrize("dt", [1e-4, 2.0])
def test_stiff_systems_keep_their_slow_modes(name, dt, dtype):
    A, B = (np.array(part, dtype) for part in STIFF[name])
    matrix, chol = ss.discretize(A, B, dt)
    F, Q = map(floats, exact(A, B, dt))
    eps = np.finfo(dtype).eps
    assert_allclose(matrix, F, rtol=50 * eps, atol=eps * 1e-3)
    assert_factor(chol, Q, 50 * eps)


SINGULAR = {
    "no drift": (np.zeros((2, 2)), [[1, 2], [3, 4]]),
    "no noise": ([[0, 1], [-1, 0]], np.zeros((2, 1))),
    "one out of reach": ([[-1, 0, 0], [1, 0, 1], [0, 0, -2]], [[0], [0], [1]]),
    "twins": (-np.eye(3), [[1], [1], [2]]),
}


@pytest.mark.parametrize("name", SINGULAR)
def test_singular_systems(name, dtype):
    A, B = SINGULAR[name]
    matrix, chol = ss.discretize(A, B, 3.0, dtype=dtype)
    F, Q = map(floats, exact(A, B, 3.0))
    eps = np.finfo(dtype).eps
    assert_allclose(matrix, F, rtol=0, atol=20 * eps)
    assert_factor(chol, Q, 20 * eps)
    # A factor of a rounded covariance would have spurious singular values near sqrt(eps).
    assert np.linalg.matrix_rank(chol, 20 * eps) == np.linalg.matrix_rank(Q)


@pytest.mark.parametrize("n", [1, 5, 30])
def test_a_step_of_zero_changes_nothing(n, dtype):
    A, B = np.random.default_rng(0).standard_normal((2, n, n))
    matrix, chol = ss.discretize(A, B, 0, dtype=dtype)
    assert_array_equal(matrix, np.eye(n))
    assert_array_equal(chol, np.zeros((n, n)))


def exact_chain(n, dt):
    """The closed forms, and the Cholesky factor."""
    with mpmath.workdps(150):
        dt, F, Q = mpmath.mpf(dt), mpmath.zeros(n), mpmath.zeros(n)
        for i, j in np.ndindex(n, n):
            a, b = n - 1 - i, n - 1 - j
            F[i, j] = dt ** (j - i) * mpmath.rgamma(j - i + 1)
            Q[i, j] = dt ** (a + b + 1) / ((a + b + 1) * mpmath.fac(a) * mpmath.fac(b))
        return floats(F), floats(Q), floats(mpmath.cholesky(Q, tol=0))


@pytest.mark.parametrize("dt", [0.01, 1.0, 50.0])
def test_twelve_integrators_keep_their_small_entries(dt, dtype):
    matrix, chol = ss.discretize(*chain(12), dt, dtype=dtype)
    F, Q, L = exact_chain(12, dt)
    eps = np.finfo(dtype).eps
    assert_allclose(matrix, F, rtol=50 * eps)
    assert_factor(chol, Q, 50 * eps)
    if dtype == "float64":
        # With rows of norm 1 the factor's condition number is 8e7, and the covariance's its square.
        assert_allclose(chol, L, rtol=1e8 * eps)


@pytest.mark.parametrize("n", [15, 30])
def test_chains_longer_than_the_highest_order(n):
    matrix, chol = ss.discretize(*chain(n), 0.5)
    F, Q, _ = exact_chain(n, 0.5)
    assert_allclose(matrix, F, rtol=1e-13)
    assert_factor(chol, Q, 1e-13)


def test_a_long_step_reaches_the_stationary_distribution(dtype, tol):
    matrix, chol = ss.discretize([[0, 1], [-4, -1]], [0, 2], [1e3, 1e30, 1e308], dtype=dtype)
    assert_allclose(matrix, 0, atol=1e-200)
    assert_allclose(chol, 3 * [np.diag([0.5, 2]) ** 0.5], atol=tol)


@pytest.mark.parametrize("sign", [-1, 1])
def test_units_whose_squares_are_out_of_range(sign, dtype):
    scale = 2.0 ** (sign * {"float64": 800, "float32": 90}[dtype])
    A, B = np.array([[0, 1], [-4, -1]]), np.array([0, 2])
    matrix, chol = ss.discretize(A, B, 3.0, dtype=dtype)
    rtol = 10 * np.finfo(dtype).eps
    assert_allclose(ss.discretize(A, scale * B, 3.0, dtype=dtype)[1], scale * chol, rtol=rtol)
    faster = ss.discretize(A * scale, B * scale**0.5, 3.0 / scale, dtype=dtype)
    assert_allclose(faster, (matrix, chol), rtol=rtol)


@pytest.mark.parametrize("shape", [(), (0,), (3,), (2, 0), (2, 1, 3)])
def test_steps_of_any_shape(shape):
    steps = np.random.default_rng(0).uniform(0, 9, shape[::-1]).T
    A, B = [[0, 1], [-4, -1]], [0, 2]
    matrix, chol = ss.discretize(A, B, steps)
    assert matrix.shape == chol.shape == (*shape, 2, 2)
    for index in np.ndindex(shape):
        assert_array_equal((matrix[index], chol[index]), ss.discretize(A, B, steps[index]))


def test_numbers_stand_for_a_scalar_equation():
    matrix, chol = ss.discretize(-2, 3, 0.5)
    assert_allclose(matrix, [[np.exp(-1)]], rtol=1e-15)
    assert_allclose(chol**2, [[9 / 4 * (1 - np.exp(-2))]], rtol=1e-15)
    assert_array_equal(ss.discretize(-2, np.zeros((1, 0)), 0.5), (matrix, [[0]]))


def test_precision_follows_the_matrices():
    A, B = np.random.default_rng(0).standard_normal((2, 4, 4)).astype("float32")
    single, double = ss.discretize(A, B, 2.0), ss.discretize(A, B.astype(float), np.float32(2))
    assert_array_equal(double, ss.discretize(A, B, 2.0, dtype="float64"))
    for narrow, wide in zip(single, double, strict=True):
        assert (narrow.dtype, wide.dtype) == (np.float32, np.float64)
        assert (narrow != wide.astype("float32")).any(), "computed in float64, then rounded"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dt": [1, -2]}, "dt must not be negative, got -2"),
        ({"dt": [1, np.nan]}, "dt must be finite"),
        ({"dt": np.inf}, "dt must be finite"),
        ({"dt": np.timedelta64(1, "s")}, "convert them to seconds"),
        ({"A": np.ones((2, 3))}, r"A must be a square matrix, got shape \(2, 3\)"),
        ({"A": [1, 2]}, "A must be a square matrix"),
        ({"A": np.ones((0, 0))}, "A must be a square matrix"),
        ({"A": 1j * np.eye(2)}, "A must hold real numbers"),
        ({"B": np.ones((1, 2))}, r"B must have shape \(2, k\).* got \(1, 2\)"),
        ({"B": 1.0}, r"B must have shape \(2, k\)"),
        ({"B": [1, np.nan]}, "B must be finite"),
        ({"B": [1, 1e50], "dtype": "float32"}, "too large for float32"),
        ({"dtype": int}, "dtype must be float32 or float64"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ss.InputError, match=message):
        ss.discretize(**{"A": np.eye(2), "B": np.eye(2), "dt": 1.0} | change)


def test_overflow_names_the_step(dtype):
    with pytest.raises(ss.NumericalError, match=f"overflows {dtype} for dt = 800"):
        ss.discretize([[1, 1], [0, -1]], [0, 1], [1, 800, 2], dtype=dtype)
    with pytest.raises(ss.NumericalError, match="overflows"):
        ss.discretize(0, np.finfo(dtype).max / 2, 100, dtype=dtype)


def test_ctrl_c_stops_the_loop(request):
    # A process in the background starts with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    A, steps = -np.eye(40), np.full(3000, 1e300)  # a thousand doublings each
    timer = threading.Timer(0.1, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt) as caught:
        timer.start()
        ss.discretize(A, np.ones(40), steps)
    timer.join()
    # An interrupt that waited for the end would be raised outside the compiled loop.
    assert any("fill" in entry.name for entry in caught.traceback)
