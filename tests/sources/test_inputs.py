"""Per-step inputs and per-track priors reach the right row of the right track."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from drivers import ESTIMATORS, assert_equal_results
from numpy.testing import assert_allclose

import sqrtslr as ss

EXACT, SENSOR = ss.Gaussian(0, std=0), ss.Conditional(1, std=1)


def path(move, inputs, shape=(3, 1), *, vectorized=False):
    """The states of a walk with no noise, which are the sums of its moves."""
    model = ss.Model(EXACT, ss.Conditional(move, std=0, vectorized=vectorized), SENSOR)
    means = [
        ESTIMATORS[name](model, np.zeros(shape), inputs=inputs).mean[..., 0]
        for name in ("filter", "smooth", "iterated")
    ]
    size = shape[0] if len(shape) == 3 else None
    means.append(ss.simulate(model, shape[-2], size=size, inputs=inputs)[0][..., 0])
    for mean in means:
        assert_allclose(mean, means[0], atol=1e-12)
    return means[0]


def pushed(x, push, gain=1.0):
    return x + gain * push


def test_scalars_defaults_and_partial():
    assert_allclose(path(pushed, {"push": 2}), [2, 4, 6])
    assert_allclose(path(pushed, {"push": [1, 2, 3], "gain": [1, 0, 2]}), [1, 1, 7])
    assert_allclose(path(partial(pushed, gain=3), {"push": [1, 2, 3]}), [3, 9, 18])
    assert_allclose(path(partial(pushed, push=np.ones(1)), None), [1, 2, 3])
    assert_allclose(path(partial(lambda k, x, u: x + k * u, 5), {"u": 1}), [5, 10, 15])
    assert_allclose(path(lambda x, a, /, *, b: x + a - b, {"b": 1, "a": 3}), [2, 4, 6])


def test_methods_and_callable_objects():
    class Engine:
        def __call__(self, x, push):
            return x + push

    for move in (Engine(), Engine().__call__):
        assert_allclose(path(move, {"push": [1, 2, 3]}), [1, 3, 6])


def test_a_frame_goes_by_position_and_may_have_spare_columns():
    frame = pd.DataFrame({"push": [1, 2, 3], "note": list("abc")}, index=[7, 5, 6])
    assert_allclose(path(pushed, frame), [1, 3, 6])
    assert_allclose(path(pushed, {"push": frame["push"]}), [1, 3, 6])


def test_integers_text_and_objects_arrive_as_they_are():
    table, moves = [10, 20, 30], {"up": 1, "down": -1}
    assert_allclose(path(lambda x, k: x + table[k], {"k": [2, 0, 1]}), [30, 40, 60])
    assert_allclose(path(lambda x, k: x + k % 10, {"k": [2**60 + 1] * 3}), [7, 14, 21])
    for way in (["up", "up", "down"], pd.Series(["up", "up", "down"], dtype="category")):
        assert_allclose(path(lambda x, way: x + moves[way], {"way": way}), [1, 2, 1])
    assert_allclose(path(lambda x, d: x + d["up"], {"d": [moves] * 3}), [1, 2, 3])
    assert_allclose(
        path(lambda x, on: x + (5 if on else 0), {"on": [True, False, True]}), [5, 5, 10]
    )


@pytest.mark.parametrize("vectorized", [False, True])
def test_shared_and_per_track_inputs(vectorized):
    def move(x, push):
        return (x[..., 0] + push)[..., None]

    run = partial(path, move, shape=(19, 3, 1), vectorized=vectorized)
    own = np.arange(57.0).reshape(19, 3)
    assert_allclose(run({"push": own}), own.cumsum(axis=1))
    assert_allclose(run({"push": own[4]}), np.tile(own[4].cumsum(), (19, 1)))
    for constant in (own[:, 0], own[:, :1]):
        assert_allclose(run({"push": ss.PerTrack(constant)}), own[:, :1] * [1, 2, 3])


def test_an_ambiguous_shape_says_how_to_settle_it():
    run = partial(path, lambda x, push: x + np.sum(push), shape=(3, 3, 1))
    square = np.arange(9.0).reshape(3, 3)
    with pytest.raises(ss.InputError, match=r"'push' of shape \(3, 3\).*Shared.*PerTrack"):
        run({"push": square})
    assert_allclose(run({"push": ss.PerTrack(square)}), square.cumsum(axis=1))
    assert_allclose(run({"push": ss.Shared(square)}), [[3, 15, 36]] * 3)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (None, "pushed, needs the input 'push'"),
        ({"psuh": 1}, "'psuh' is not used.*did you mean 'push'"),
        ({"push": 1, "gian": 2}, "'gian' is not used.*did you mean 'gain'"),
        (pd.DataFrame({"push": [1] * 3, "gains": [2] * 3}), "did you mean 'gain'"),
        ({"push": [1, 2]}, r"'push' must be a scalar or have 3 rows.*got shape \(2,\)"),
        ({"push": [1]}, r"'push' must be a scalar or have 3 rows.*got shape \(1,\)"),
        ({"push": ss.PerTrack([1, 2, 3])}, "'push'.*PerTrack"),
        ({"push": [1, np.nan, 3]}, "'push' is not finite at row 1"),
        ([1, 2, 3], "inputs must be a mapping"),
    ],
)
def test_bad_inputs(inputs, message):
    with pytest.raises(ss.InputError, match=message):
        path(pushed, inputs)


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("form", ["mean", "std", "cov", "chol", "factor"])
def test_a_prior_for_each_track(form, name, backend, dtype, tol):
    rng = np.random.default_rng(0)
    y, means, roots = (rng.standard_normal((11, *s)) for s in ((4, 2), (2,), (2, 3)))
    covs = roots @ roots.swapaxes(1, 2)
    spreads = {"std": np.abs(means), "cov": covs, "chol": np.linalg.cholesky(covs), "factor": roots}

    def run(index):
        if form == "mean":
            prior = ss.Gaussian(means[index], cov=covs[0])
        else:
            prior = ss.Gaussian(means[0], **{form: spreads[form][index]})
        model = ss.Model(prior, ss.Conditional(np.sin, std=1, vectorized=True), SENSOR)
        return ESTIMATORS[name](model, y[index], backend=backend, dtype=dtype)

    batch = run(...)
    for track in (0, 5, 10):
        assert_equal_results(batch, run(track), tol, track)


def test_a_prior_for_other_tracks_is_refused():
    model = ss.Model(ss.Gaussian(np.zeros((4, 2)), std=1), SENSOR, SENSOR)
    for shape, has in (((5, 2), "one track"), ((3, 5, 2), "3 tracks")):
        with pytest.raises(ss.InputError, match=f"prior is for a batch of 4.*{has}"):
            ss.filter(model, np.zeros(shape))
    with pytest.raises(ss.InputError, match="batch of 4"):
        ss.Filter(model)


def test_a_column_that_could_be_one_state_or_many_is_refused():
    model = ss.Model(ss.Gaussian(np.zeros((4, 1)), std=1), SENSOR, SENSOR)
    with pytest.raises(ss.InputError, match="could be one state or one for each track"):
        ss.filter(model, np.zeros((4, 5, 1)))
