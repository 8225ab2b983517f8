"""A stack whose sensors report in turn."""

import numpy as np
import pytest
from drivers import ESTIMATORS, assert_equal_results
from numpy.testing import assert_allclose
from problems import random_cov

import sqrtslr as ss

RNG = np.random.default_rng(7)
PRIOR = ss.Gaussian([3.0, -1.5, 0.7], cov=random_cov(RNG, 3, 0.1))
MOVE = ss.Conditional(np.eye(3) + 0.02 * RNG.standard_normal((3, 3)), cov=random_cov(RNG, 3, 0.02))
ROW, COV = RNG.standard_normal(3), random_cov(RNG, 2, 0.1)
STARTS = [0, 2, 3, 5, 6]


def sensors(**options):
    return [
        ss.Conditional(ss.trace(lambda x: (x[0] + np.sin(x[2]), x[1] * x[2])), cov=COV, **options),
        ss.Conditional(ROW, std=0.4),
        ss.models.range_bearing(0.2, 0.05),
        ss.Conditional(lambda x: x[0] ** 2, std=lambda x: 0.3 + 0.1 * x[1] ** 2, **options),
    ]


def stacked(parts):
    return ss.Model(PRIOR, MOVE, ss.models.stack(*parts))


def in_turn(y):
    """Mostly one sensor to a row; sometimes half of one, two of them, or none."""
    kept = np.zeros(y.shape, bool)
    for row in range(len(y)):
        kept[row, STARTS[row % 4] : STARTS[row % 4 + 1]] = True
    kept[4, 0], kept[6, 2], kept[9] = False, True, False
    return np.where(kept, y, np.nan)


@pytest.mark.parametrize("options", [{}, {"gate": 0.999}, {"dof": 4}], ids=str)
@pytest.mark.parametrize("more", [{}, {"gate": 0.9999}, {"update_iterations": 3}], ids=str)
@pytest.mark.parametrize("name", ["filter", "smooth"])
def test_it_is_as_if_all_were_evaluated(name, options, more, dtype, backend, tol):
    """With modes, the stack is taken as a whole."""
    model, more = stacked(sensors(**options)), more | {"dtype": dtype, "backend": backend}
    y = in_turn(ss.simulate(stacked(sensors()), 18, rng=1)[1])
    y[12, 1] += 9
    found = ESTIMATORS[name](model, y, **more)
    expected = ESTIMATORS[name](ss.Switching([model], [[1.0]]), y, **more)
    assert found.rejected[12] == ("gate" in options | more)
    assert_equal_results(found, expected, 5 * tol)
    assert_allclose(found.weights, expected.weights, atol=5 * tol)


@pytest.mark.parametrize("options", [{}, {"gate": 0.999}, {"dof": 4}], ids=str)
def test_later_passes_and_batches(options, dtype, backend, tol):
    """A block of tracks with different reporters takes the stack as a whole."""
    parts = sensors(**options)
    parts[3] = ss.Conditional(ss.trace(lambda x: x[0] ** 2), std=0.5, **options)
    model, y = stacked(parts), ss.simulate(stacked(sensors()), 18, size=16, rng=1)[1]
    y[-1], y[-1, 12, 1] = in_turn(y[-1]), y[-1, 12, 1] + 9
    run = {"iterations": 12, "tol": 0, "dtype": dtype, "workers": 1}
    whole = ss.iterated_smooth(model, y, backend="native", **run)
    alone = ss.iterated_smooth(model, y[-1], backend=backend, **run)
    assert_equal_results(whole, alone, 5 * tol, track=-1)
    alike = ss.iterated_smooth(model, np.tile(y[-1], (16, 1, 1)), backend=backend, **run)
    assert_equal_results(alike, alone, 5 * tol, track=5)


def test_online_it_is_each_sensor_on_its_own(dtype, backend, tol):
    parts = sensors()
    live, apart = (ss.Filter(stacked(parts), dtype=dtype, backend=backend) for _ in range(2))
    for row, y in enumerate(ss.simulate(live.model, 8, rng=1)[1]):
        own, measured = slice(*STARTS[row % 4 : row % 4 + 2]), np.full(6, np.nan)
        measured[own] = y[own]
        live.predict(), apart.predict()
        found, expected = live.update(measured), apart.update(y[own], parts[row % 4])
        chol = np.zeros((6, 6))
        chol[own, own] = expected.chol
        assert_allclose(found.chol, chol, atol=tol)
        assert_allclose(found.innovation[own], expected.innovation, atol=tol)
        assert_allclose(live.state.mean, apart.state.mean, atol=tol)
    assert_allclose(live.log_likelihood, apart.log_likelihood, rtol=tol)


@pytest.mark.parametrize("rule", [None, ss.rules.Taylor()], ids=str)
@pytest.mark.parametrize("others", [1, 2])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_silent_sensor_is_not_evaluated(name, others, rule, backend):
    asked = set()

    def noting(value):
        return lambda x, row: asked.add(int(row)) or value(x)

    rare = ss.Conditional(
        noting(lambda x: x[0] * x[1]),
        std=noting(lambda x: 1 + x[0] ** 2),
        jacobian=noting(lambda x: np.array([[x[1], x[0], 0]])),
    )
    model = stacked([rare, *sensors()[1 : 1 + others]])
    y = ss.simulate(model, 9, rng=1, inputs={"row": np.arange(9.0)})[1]
    y[[1, 2, 3, 5, 6, 8], 0] = np.nan
    asked.clear()
    ESTIMATORS[name](model, y, inputs={"row": np.arange(9.0)}, rule=rule, backend=backend)
    assert asked == {0, 4, 7}


def test_a_fault_names_the_sensor_that_reported():
    y = [[1, 2, np.nan], [np.nan, np.nan, 1]]
    for broken, who in (
        (ss.Conditional(ss.trace(lambda x: np.log(-x[0])), std=1), "sensor 1's mean"),
        (ss.Conditional(ROW, std=ss.trace(lambda x: np.log(-x[0]))), "sensor 1's std"),
    ):
        with pytest.raises(ss.ModelError, match=f"{who}.* at row 1"):
            ss.filter(stacked([sensors()[0], broken]), y)


def test_a_contradiction_and_a_warning_name_the_stacks_component():
    still = ss.Conditional(np.eye(3), std=0)
    model = ss.Model(PRIOR, still, ss.models.stack(sensors()[0], ss.Conditional(ROW, std=0)))
    with pytest.raises(ss.NumericalError, match="component 2 of the measurement"):
        ss.filter(model, [[np.nan, np.nan, 1], [np.nan, np.nan, 2]])
    sharp = stacked([sensors()[0], ss.Conditional(ROW, std=1e-7)])
    with pytest.warns(ss.PrecisionWarning, match="component 2"):
        ss.filter(sharp, [[np.nan, np.nan, 1]], dtype="float32")


def test_no_rows_keep_a_stacks_size_and_rotations():
    prior = ss.Gaussian([0, 0, 0, 1, 2.0], std=0.1, rotations=[0])
    level = ss.Conditional(lambda x: x[4], std=1)
    turn = ss.Conditional(lambda x: x[:4], std=0.1, rotations=[0])
    still = ss.Conditional(lambda x: x, std=0.1, rotations=[0])
    model = ss.Model(prior, still, ss.models.stack(level, turn))
    assert ss.simulate(model, 0)[1].shape == (0, 5)
    assert ss.observe(model, ss.filter(model, np.empty((0, 5)))).rotations == (1,)
