"""A program gives its function's values, corners included, and mpmath's derivatives."""

import math
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose
from programs import exact_jacobian, instructions, jacobian, values


def exact_interp(x, grid, heights):
    x = min(max(x, grid[0]), grid[-1])
    j = sum(x > knot for knot in grid[1:-1])
    return heights[j] + (heights[j + 1] - heights[j]) * (x - grid[j]) / (grid[j + 1] - grid[j])


EPS = np.finfo(float).eps
SAME = "sin cos tan sinh cosh tanh exp expm1 log log10 log1p sqrt cbrt hypot floor power"
EXACT = SimpleNamespace(
    **{name: getattr(mpmath, name) for name in SAME.split()},
    **{f"arc{k}": getattr(mpmath, f"a{k}") for k in ("sin", "cos", "tan", "tan2")},
    **{f"arc{k}": getattr(mpmath, f"a{k}") for k in ("sinh", "cosh", "tanh")},
    sinc=mpmath.sincpi,
    exp2=lambda a: 2**a,
    log2=lambda a: mpmath.log(a, 2),
    logaddexp=lambda a, b: mpmath.log(mpmath.exp(a) + mpmath.exp(b)),
    fmod=lambda a, b: a - b * int(a / b),
    copysign=lambda a, b: abs(a) * mpmath.sign(b),
    maximum=max,
    minimum=min,
    where=lambda condition, a, b: a if condition else b,
    array=lambda entries, dtype=None: np.array(entries, object),
    eye=lambda n: np.eye(n, dtype=object),
    interp=exact_interp,
    linalg=SimpleNamespace(
        solve=lambda a, b: mpmath.lu_solve(a.tolist(), b),
        inv=lambda a: mpmath.matrix(a.tolist()) ** -1,
        det=lambda a: mpmath.det(a.tolist()),
    ),
)
EXACT_MATH = SimpleNamespace(
    **{
        name: getattr(mpmath, name)
        for name in ("sin", "tanh", "atan", "atan2", "erf", "exp", "log")
    },
    hypot=lambda *sides: mpmath.norm(sides),
)
# Each is defined for any operands, and keeps them of order 1.
FORMS = [
    *(f"{{}} {operator} {{}}" for operator in "+-*"),
    *(f"np.{name}({{}})" for name in ("sin", "cos", "tanh", "arctan", "arcsinh", "sinc")),
    *(f"np.{name}(np.sin({{}}) * 0.8)" for name in ("tan", "arcsin", "arccos", "arctanh", "log1p")),
    *(f"np.{name}(np.cos({{}}))" for name in ("exp", "exp2", "expm1", "sinh", "cosh")),
    *(
        f"np.{name}(1.5 + abs({{}}))"
        for name in ("log", "log2", "log10", "sqrt", "cbrt", "arccosh")
    ),
    *(f"np.{name}({{}}, {{}} + 0.3)" for name in ("hypot", "arctan2", "logaddexp", "copysign")),
    *(f"np.{name}({{}}, 0.9 * {{}})" for name in ("maximum", "minimum")),
    *(f"(1.1 + np.sin({{}})) ** {k}" for k in (2, 3, -1, -2, 0.5, 1.5, -1.5, 0.37, "np.cos({})")),
    *("{} / (1.3 + np.cos({}))", "-{}", "0.7 - {}", "{} / 1.7", "{} % -0.77", "np.fmod({}, 0.77)"),
    *("np.where({} > 0.2, {}, {})", "({} if {} < -0.1 else {})", "np.floor({}) * 0.1 + {}"),
]
OTHER_FORMS = [
    *(f"math.{name}({{}})" for name in ("sin", "tanh", "atan", "erf")),
    *("math.atan2({}, {} + 0.3)", "math.log(math.hypot({}, {}, 1.5))", "math.exp(-abs(float({})))"),
    *("np.interp({}, [-1, 0.25, 2], [{}, 0.5, {}])", "np.array([{}, {}], float)[int(3 * {}) % 2]"),
    *("np.linalg.solve(matrix({}, {}), [{}, 1, 0])[1]", "np.linalg.inv(matrix({}, {}))[2, 0]"),
    "np.linalg.det(matrix({}, {}))",
]
# It is far from singular, and its pivots change places.
MATRIX = """
def matrix(a, b):
    m = np.eye(3)
    m[0, 0] = m[1, 1] = np.cos(2 * a)
    m[0, 1], m[1, 0], m[2, 0] = -np.sin(2 * a), np.sin(2 * a), np.sin(b)
    m[2, 2] = 1.5 + 0.4 * np.cos(b)
    return m
"""


def random_function(seed, forms):
    """The source of eight steps on a state of three, each of which may use the earlier ones."""
    rng, names, lines = np.random.default_rng(seed), ["x[0]", "x[1]", "x[2]"], []
    for k, form in enumerate([forms[seed % len(forms)], *rng.choice(forms, 7)]):
        lines.append(f"    v{k} = {form.format(*rng.choice(names, 3, replace=False))}")
        names.append(f"v{k}")
    return "\n".join([MATRIX, "def f(x):", *lines, "    return v0, v3, v6, v7"])


def compiled(source, **scope):
    exec(source, scope)
    return scope["f"]


@pytest.mark.parametrize("forms", [FORMS, 3 * OTHER_FORMS + FORMS], ids=["NumPy", "all"])
@pytest.mark.parametrize("seed", range(3 * len(FORMS)))
def test_random_expressions(seed, forms):
    source = random_function(seed, forms)
    function = compiled(source, np=np, math=math)
    exact = compiled(source, np=EXACT, math=EXACT_MATH, float=mpmath.mpf)
    states = np.random.default_rng(seed).normal(0.3, 1, (21, 3))
    assert_allclose(values(function, states), list(map(function, states)), 32 * EPS, 32 * EPS)
    slope = exact_jacobian(exact, states[0])
    assert_allclose(jacobian(function, states[0]), slope, 256 * EPS, 256 * EPS)


CORNERS = np.array([0.0, 1, 0.5, 2, 3, 2.5, 5e-324, 1e-200, 1e200, 1.7e308, np.inf])
CORNERS = np.concatenate([CORNERS, -CORNERS, [np.nan]])
UNARY = """
sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh exp exp2 expm1 log
log2 log10 log1p sqrt cbrt square reciprocal absolute fabs negative positive sign signbit floor ceil
trunc rint deg2rad rad2deg isnan isinf isfinite logical_not"""
BINARY = """add subtract multiply divide float_power remainder fmod floor_divide arctan2 hypot
copysign heaviside logaddexp less less_equal greater greater_equal equal not_equal logical_and
logical_or logical_xor"""
OPERATIONS = {
    **{name: lambda a, b, k=name: getattr(np, k)(a) for name in UNARY.split()},
    **{name: getattr(np, name) for name in BINARY.split()},
    **{f"a ** {k}": lambda a, b, k=k: a**k for k in (0, 1, 2, 3, 4, -1, -2, -3, 0.5, 1.5, -0.5)},
    # Which zero these choose differs between NumPy's own loops.
    **{
        k: lambda a, b, k=k: getattr(np, k)(a, b) + 0
        for k in ("maximum", "minimum", "fmax", "fmin")
    },
    **{k: lambda a, b, k=k: getattr(scipy.special, k)(a) for k in ("erf", "erfc", "expit")},
    "max": lambda a, b: max(a, b),
    "min": lambda a, b: min([a, b]),
    "sinc": lambda a, b: np.sinc(np.clip(a, -2.5, 0.5) * 0.3),
    "zero times": lambda a, b: 0 * a + b,
    "plus zero": lambda a, b: a + 0,
    "zero minus": lambda a, b: 0 - a,
    "less itself": lambda a, b: a - a,
    "over itself": lambda a, b: a / a,
    "a ** b": lambda a, b: a**b,
    "two truths": lambda a, b: np.multiply(a > 0, b > 0) + 2 * sum([a > 0, b > 0]),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_corner_values_follow_numpy(name):
    def described(x, a, b):
        value = 1.0 * OPERATIONS[name](a, b)
        sign = np.where(np.isnan(value), 0, np.copysign(1, value))
        return sign, np.isinf(value), np.where(np.isfinite(value), value, 0)

    a, b = (grid.ravel() for grid in np.meshgrid(CORNERS, CORNERS))
    with np.errstate(all="ignore"):
        expected = np.array([described(None, *pair) for pair in zip(a, b, strict=True)], float)
    assert_allclose(values(described, np.ones((len(a), 1)), a=a, b=b), expected, 4 * EPS, 1e-320)


def test_a_product_is_rounded_before_it_is_added():
    """A fused multiply-add would leave the product's rounding where NumPy leaves zero."""

    def function(x):
        a, b, c, d, product = x
        return (
            *(product - a * b, a * -b + product, product + -c * d, -product - -a * -b),
            *(0.1 * c + d, d - 0.7 * a, c * b - product, (a + c) * (a - d) + b * d),
        )

    states = np.random.default_rng(0).standard_normal((50, 5))
    states[:, 2:4], states[:, 4] = states[:, 1::-1], states[:, 0] * states[:, 1]
    assert (values(function, states) == [function(x) for x in states]).all()


def test_a_zero_of_a_matrix_keeps_its_sign_where_that_shows():
    def function(x):
        return np.arctan2(x[0] * 0 + x[1] * -0.0, -1), 1 / (x[0] * 0 - 0) > 0

    states = np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]])
    with np.errstate(divide="ignore"):
        assert_allclose(values(function, states), list(map(function, states)))


@pytest.mark.parametrize("x", [0, 1e-9, -0.01, 0.15, 0.17, -3.3])
def test_the_slope_of_sinc_does_not_cancel(x):
    with mpmath.workdps(60):
        expected = float(mpmath.diff(mpmath.sincpi, x))
    assert jacobian(lambda x: np.sinc(x[0]), [x]).item() == pytest.approx(expected, 1e-14, 1e-40)


def test_a_kink_spoils_no_other_slope():
    """Drag at rest, a root on the side not taken, and a length of zero."""

    def function(x):
        drag = np.linalg.norm(x[:2]) * x[0]
        return drag + 2 * x[2], np.where(x[2] > 5, np.sqrt(x[2] - 5), x[2]), np.hypot(*x[:2])

    assert_allclose(jacobian(function, [0, 0, 1.5]), [[0, 0, 2], [0, 0, 1], [0, 0, 0]])


@pytest.mark.parametrize(
    ("function", "x", "slope"),
    [
        (lambda x: np.maximum(x, 0) - np.maximum(-x, 0), 0, 1),
        (lambda x: max(x[0], 0) + min(x[0], 0), 0, 1),
        (lambda x: np.where(x > 2, x, 2) + np.minimum(x, 2), 2, 1),
        (lambda x: x**2.5 + x**1.5 + x, 0, 1),
        (lambda x: 1 / (1 + np.exp(-x)) + scipy.special.expit(x) + x, -800, 1),
    ],
)
def test_a_smooth_function_has_its_slope_where_its_parts_have_none(function, x, slope):
    assert jacobian(function, [x]).item() == slope


def test_programs_grow_linearly_and_share_their_terms():
    def ring(x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - np.sin(x) * np.sin(x) + x.sum()

    small, large = np.array(instructions(ring, 50)), np.array(instructions(ring, 500))
    assert small[0] <= 9 * 50
    assert (large <= 10.1 * small).all()


def test_the_zeros_of_a_matrix_cost_nothing():
    by_hand = instructions(lambda x: (x[0] + 0.1 * x[2], x[1] + 0.1 * x[3], x[2], x[3]), 4)
    assert instructions(lambda x: (np.eye(4) + 0.1 * np.eye(4, k=2)) @ x, 4) == by_hand


def test_more_registers_than_the_stack_holds():
    def function(x):
        terms = np.sin(x[0] * np.arange(5000))
        return terms @ terms[::-1]

    states = np.linspace(0.1, 1, 11)[:, None]
    assert_allclose(values(function, states)[:, 0], list(map(function, states)), 1e-11)
