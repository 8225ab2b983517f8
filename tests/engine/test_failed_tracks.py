"""One bad track does not cost the batch."""

import numpy as np
import pytest
from drivers import ESTIMATORS, assert_equal_results
from numpy.testing import assert_array_equal
from problems import paper_model

import sqrtslr as ss

PAPER = paper_model()
MODEL = ss.Model(PAPER.prior, ss.models.coordinated_turn(0.03, 0.013, "dt"), PAPER.observation)
Y = ss.simulate(PAPER, 5, size=37, rng=0)[1]
BAD = [3, 4, 20, 36]


def spoiled():
    y, dt = Y.copy(), np.ones((37, 5))
    y[3, 4, 0] = y[36, 0, 1] = np.inf
    dt[4, 1], dt[20, 2] = -1, np.nan
    return y, {"dt": dt}


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_other_tracks_finish(name, workers, backend, dtype):
    run, (y, inputs) = ESTIMATORS[name], spoiled()
    options = {"backend": backend, "dtype": dtype, "workers": workers}
    with pytest.warns(ss.FailedTrackWarning, match="4 of 37 tracks.*row 4 of track 3") as caught:
        result = run(MODEL, y, inputs=inputs, on_error="nan", **options)
    assert len(caught) == 1
    good, expected = np.delete(np.arange(37), BAD), run(MODEL, Y, inputs={"dt": 1}, **options)
    for field in {"mean", "chol", "log_likelihood", "nis"} & set(vars(expected)):
        assert np.isnan(getattr(result, field)[BAD]).all()
        assert_array_equal(getattr(result, field)[good], getattr(expected, field)[good])
    if name != "likelihood":
        assert np.flatnonzero(result.failed).tolist() == BAD
    with pytest.raises(ss.InputError) as error:
        run(MODEL, y, inputs=inputs, **options)
    assert (error.value.track, error.value.row) in [(3, 4), (4, 1), (20, 2), (36, 0)]


@pytest.mark.filterwarnings("ignore::sqrtslr.FailedTrackWarning")
def test_a_result_with_failed_tracks_can_be_sampled_and_continued():
    y, inputs = spoiled()
    first = ss.smooth(MODEL, y, inputs=inputs, on_error="nan")
    assert_array_equal(np.isnan(first.sample(rng=0)).any(axis=(1, 2)), first.failed)
    later = ss.iterated_smooth(MODEL, y, inputs=inputs, init=first, on_error="nan")
    assert_array_equal(later.converged, ~first.failed)
    with pytest.raises(ss.InputError, match="init must be finite"):
        ss.iterated_smooth(MODEL, y, inputs=inputs, init=first)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("name", ["filter", "iterated"])
def test_a_function_that_raises_for_some_tracks(name, vectorized):
    def move(x, bad):
        if np.any(bad):
            raise KeyError("mine")
        return np.sin(x)

    transition = ss.Conditional(move, std=1, vectorized=vectorized)
    model = ss.Model(ss.Gaussian(0, std=1), transition, ss.Conditional(1, std=1))
    y, bad = Y[:11, :, 1:], ss.PerTrack(np.arange(11) % 5 == 0)
    with pytest.warns(ss.FailedTrackWarning, match="3 of 11.*KeyError.*track 0"):
        result = ESTIMATORS[name](model, y, inputs={"bad": bad}, on_error="nan")
    assert_array_equal(result.failed, bad.values)
    assert_equal_results(result, ESTIMATORS[name](model, y[6], inputs={"bad": False}), 1e-10, 6)


@pytest.mark.parametrize("tol", [0, 1e-3])
def test_an_overflow_is_placed_whatever_the_tolerance(tol):
    move = ss.Conditional(lambda x: x + 0.1 * np.sin(x), std=1)
    model = ss.Model(ss.Gaussian([1], std=1), move, ss.Conditional(1, std=1))
    with pytest.raises(ss.NumericalError, match="overflowed float64 at row 4"):
        ss.iterated_smooth(model, [0, 0, 0, 0, 1e200, 0, 0], iterations=3, tol=tol)
