"""The vector exp, log and tanh are within a few units in the last place, on every SIMD path."""

import mpmath
import numpy as np
import pytest
from drivers import run_python
from programs import jacobian, values

import sqrtslr as ss

ULPS = {"exp": 1.5, "log": 1.5, "tanh": 3}


def arguments(name):
    rng = np.random.default_rng(0)
    small = rng.choice([-1, 1], 600) * 2.0 ** rng.uniform(-1074, 0, 600)
    near = rng.uniform(-2, 2, 2000)
    if name == "log":
        ends = [5e-324, 2.0**-1022, np.finfo(float).max, 1, *np.sqrt([0.5, 2])]
        return np.r_[ends, 2.0 ** rng.uniform(-1074, 1024, 2000), 2**near, 1 + near**15 / 4e4]
    if name == "tanh":
        return np.r_[small, near, near / 5, 12 * near, 1e300]
    edges = np.log(2) * (np.arange(-1075, 1024) + 0.5)
    return np.r_[small, near, edges, rng.uniform(-760, 709.78, 2000), 709.782712893384, -1e300]


def worst_error(name):
    x = arguments(name)
    found = values(lambda x: getattr(np, name)(x), x[:, None])[:, 0]
    with mpmath.workdps(40):
        exact = [getattr(mpmath, name)(mpmath.mpf(each)) for each in x]
        units = np.spacing(abs(np.array(exact, float)))
        return max(abs(mpmath.mpf(y) - e) / u for y, e, u in zip(found, exact, units, strict=True))


def check_corners(name):
    """Each lies among ordinary numbers, in every place of a vector."""

    def described(x, u):
        y = getattr(np, name)(u)
        return np.isnan(y), np.isinf(y), np.signbit(y) & (y == y), y == 0, y == 1

    corners = [0.0, -0.0, np.inf, -np.inf, np.nan, -1, 1, -5e-324, 709.79, -745.1, -745.2, 1e308]
    u = np.ravel([[corner, 0.3, 0.7] * 8 for corner in corners])
    with np.errstate(all="ignore"):
        expected = np.transpose(described(None, u))
    assert (values(described, np.ones((len(u), 1)), u=u) == expected).all()


@pytest.mark.parametrize("path", ss._core.base.native.simd_paths())
def test_every_simd_path(path):
    run_python("-W", "error", __file__, SQRTSLR_SIMD=path)


@pytest.mark.parametrize("x", [0, 0.3, -5, 30, -300, 1e5])
def test_the_slope_of_tanh_does_not_cancel(x):
    expected = float(mpmath.sech(x) ** 2)
    assert jacobian(lambda x: np.tanh(x), [x]).item() == pytest.approx(expected, 1e-15, 0)


if __name__ == "__main__":
    for name, most in ULPS.items():
        assert worst_error(name) < most, name
        check_corners(name)
