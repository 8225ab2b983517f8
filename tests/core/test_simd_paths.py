"""Every build of the kernels that this CPU can run. The path is chosen at import."""

from types import SimpleNamespace

import numpy as np
import oracle
import pytest
from drivers import run_python
from problems import assert_same, random_nonlinear, with_gaps

import sqrtslr as ss
from sqrtslr._core.base.native import simd_paths

TOLERANCES = {"float64": 1e-8, "float32": 2e-4}
LEGENDRE = np.polynomial.legendre.leggauss(8)


def compare(model, y, expected, **options):
    """Check the last track's second pass: alone, in lanes, and in both precisions."""
    for dtype, tol in TOLERANCES.items():
        for tracks in (y[-1], y):
            result = ss.iterated_smooth(model, tracks, iterations=2, tol=0, dtype=dtype, **options)
            index = -1 if tracks.ndim == 3 else ...
            names = "mean", "cov", "log_likelihood"
            last = {name: np.asarray(getattr(result, name))[index] for name in names}
            assert_same(SimpleNamespace(**last), expected, tol)


def check_kernels():
    rng, push = np.random.default_rng(0), np.linspace(-0.5, 0.5, 5)
    for n, m in [(1, 1), (2, 1), (3, 7), (4, 4), (5, 2), (6, 3), (9, 3), (17, 20), (35, 5)]:
        model, twin = random_nonlinear(0, n, m, varying_noise=n < 6, vectorized=True)
        y = with_gaps(rng.standard_normal((19, 5, m)), 0)
        rules = [(None, oracle.spherical_radial(n))]
        if n == 3:
            rules.append((ss.rules.GaussHermite(3), oracle.gauss_hermite(n, 3)))
        for rule, nodes in rules:
            expected = oracle.smooth(twin(push), y[-1], nodes, passes=2)
            compare(model, y, expected, inputs={"push": push}, rule=rule)


def check_paths_are_stored():
    model, _ = random_nonlinear(0, 3, 2, vectorized=True)
    y, inputs = np.random.default_rng(0).standard_normal((19, 5, 2)), {"push": 0.1}
    for dtype, tol in TOLERANCES.items():
        batch = ss.smooth(model, y, inputs=inputs, dtype=dtype)
        alone = [ss.smooth(model, track, inputs=inputs, dtype=dtype)._factors for track in y]
        np.testing.assert_allclose(batch._factors, alone, atol=tol)


def check_unmeasured_spreads_keep():
    """Rounding that leaned one way would shrink them by 1e-7 a step."""
    std = np.linspace(0.5, 3, 7)
    for noise in np.linspace(0.5, 3, 8):
        still = ss.Conditional(np.diag([0.9] + [1] * 6), std=[noise, 0, 0, 0, 1e-9, 1e-9, 1e-9])
        model = ss.Model(
            ss.Gaussian(np.zeros(7), std=std), still, ss.Conditional(np.eye(7)[:1], std=1)
        )
        for shape in ((1000, 1), (16, 1000, 1)):
            last = ss.filter(model, np.zeros(shape), dtype="float32", workers=1).std[..., -1, 1:]
            np.testing.assert_allclose(last / std[1:], 1, rtol=1e-6)


def turn_matrix(rate, time):
    """exp(A time) for (x, y, vx, vy), from the complex velocity's rotation."""
    along = time * np.sinc(rate * time / (2 * np.pi)) * np.exp(0.5j * rate * time)
    blocks = [[1, along], [0, np.exp(1j * rate * time)]]
    return np.kron(np.real(blocks), np.eye(2)) + np.kron(np.imag(blocks), [[0, -1], [1, 0]])


def turn_noise(x, row):
    cov = np.diag([0, 0, 0, 0, 0.05**2])
    for node, weight in zip(*LEGENDRE, strict=True):
        root = turn_matrix(x[4], (node + 1) / 2)[:, 2:] * [0.05, 0.1]
        cov[:4, :4] += weight / 2 * root @ root.T
    return cov


def check_compiled_models():
    for x, y, rate in [(5, 4, 0.0), (-4, 6, 2.0), (1, -7, -0.7)]:
        prior = ss.Gaussian([x, y, 0.3, 0, rate], std=[0.3, 0.3, 0.1, 0.1, 0.2])
        turn = ss.models.coordinated_turn([0.05, 0.1], 0.05, 1.0)
        model = ss.Model(prior, turn, ss.models.range_bearing(0.2, 0.1))
        twin = oracle.Problem(
            prior.mean,
            prior.cov,
            lambda x, row: np.r_[turn_matrix(x[4], 1) @ x[:4], x[4]],
            turn_noise,
            lambda x, row: np.array([np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])]),
            np.diag([0.2, 0.1]) ** 2,
        )
        measured = ss.simulate(model, 3, size=19, rng=0)[1]
        compare(model, measured, oracle.smooth(twin, measured[-1], oracle.spherical_radial(5), 2))


@pytest.mark.parametrize("path", simd_paths())
def test_each_path_agrees_with_the_oracle(path):
    assert run_python("-W", "error", __file__, SQRTSLR_SIMD=path).strip() == path


def test_a_path_that_the_cpu_lacks_is_refused():
    with pytest.raises(AssertionError, match=r"ImportError: SQRTSLR_SIMD is 'mmx'.*portable"):
        run_python("-c", "import sqrtslr", SQRTSLR_SIMD="mmx")


if __name__ == "__main__":
    check_kernels()
    check_paths_are_stored()
    check_unmeasured_spreads_keep()
    check_compiled_models()
    print(ss.simd_path())
