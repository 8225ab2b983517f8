"""A table gives the result of each track run alone."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from long_tables import KINDS, LENGTHS, assert_track, each_track, log, straight, table_of, turning
from numpy.testing import assert_allclose, assert_array_equal

import sqrtslr as ss
from sqrtslr._tables import buckets

ESTIMATORS = {
    "filter": ss.filter,
    "smooth": ss.smooth,
    "four passes": functools.partial(ss.iterated_smooth, iterations=4, tol=0),
    "iterated": functools.partial(ss.iterated_smooth, tol=0.01),
    "damped": functools.partial(ss.iterated_smooth, tol=0.01, damping=True),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
def test_every_estimator_and_kind_of_frame(estimator, kind, dtype, backend, tol):
    columns, options = log(), {"dtype": dtype, "backend": backend, "gate": 0.9}
    result = estimator(turning(), table_of(KINDS[kind](columns)), **options)
    assert result.mean.shape == (sum(LENGTHS), 5)
    assert result.mean.dtype == dtype
    assert result.rejected.any()
    for track, (rows, y, dt) in enumerate(each_track(columns)):
        assert_track(
            result, track, rows, estimator(turning(), y, inputs={"dt": dt}, **options), tol
        )


@pytest.mark.parametrize("kind", KINDS)
def test_the_log_likelihood(kind, dtype, backend, tol):
    score = functools.partial(ss.log_likelihood, turning(), dtype=dtype, backend=backend)
    expected = [score(y, inputs={"dt": dt}) for _, y, dt in each_track(log())]
    assert_allclose(score(table_of(KINDS[kind](log()))), expected, rtol=tol)


@pytest.mark.parametrize("predict_first", [True, False])
@pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
def test_priors_follow_the_order_of_the_tracks(estimator, predict_first):
    columns = log(gaps=0)
    table = table_of(columns)
    assert table.tracks == list(dict.fromkeys(columns["ship"]))
    means = np.pad(table.first, ((0, 0), (0, 3)))
    result = estimator(turning(means, predict_first=predict_first), table)
    for track, (rows, y, dt) in enumerate(each_track(columns)):
        model = turning([*y[0], 0, 0, 0], predict_first=predict_first)
        assert_track(result, track, rows, estimator(model, y, inputs={"dt": dt}))


@pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
def test_heavy_tails_and_a_noise_level_from_a_column(estimator, dtype, backend, tol):
    columns, options = log(), {"dtype": dtype, "backend": backend}
    columns["east"][::17] += 5
    columns["sea"] = 0.2 + 0.1 * np.abs(columns["push"])
    move, look = ss.models.constant_velocity("sea", "dt"), ss.models.position(0.3, dof=4)
    model = ss.Model(straight().prior, move, look)
    result = estimator(model, table_of(columns), **options)
    assert np.nanmin(result.weights) < 0.1
    for track, (rows, y, dt) in enumerate(each_track(columns)):
        alone = estimator(model, y, inputs={"dt": dt, "sea": columns["sea"][rows]}, **options)
        assert_track(result, track, rows, alone, tol)


def pushed(x, push):
    return x + 0.3 * np.sin(x[..., ::-1]) + 0.1 * np.asarray(push)[..., None]


@pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
@pytest.mark.parametrize(
    "move",
    [
        ss.Conditional(pushed, std=0.3),
        ss.Conditional(pushed, std=0.3, vectorized=True),
        ss.Conditional(ss.trace(lambda x, push: x + 0.3 * np.sin(x[::-1]) + push / 10), std=0.3),
    ],
    ids=["python", "vectorized", "traced"],
)
def test_a_model_that_keeps_moving_through_the_padding(move, estimator):
    model, columns = ss.Model(ss.Gaussian([20, 20], std=1), move, ss.models.position(0.3)), log()
    result = estimator(model, table_of(columns))
    for track, (rows, y, _) in enumerate(each_track(columns)):
        alone = estimator(model, y, inputs={"push": columns["push"][rows]})
        assert_track(result, track, rows, alone)


@pytest.mark.parametrize("workers", [1, 3])
def test_many_tracks_in_several_buckets_of_a_shared_linear_model(workers, monkeypatch):
    monkeypatch.setattr(buckets, "_STEPS", 600)
    columns = log(np.random.default_rng(1).choice([1, 9, 9, 9, 9, 9, 10, 30], 200), gaps=0)
    model = ss.Model(
        straight().prior, ss.models.constant_velocity(0.3, 0.3), straight().observation
    )
    result = ss.smooth(model, table_of(columns), workers=workers)
    paths = result.sample(2000, rng=0)
    assert_allclose(paths.std(axis=0), result.std, rtol=0.1)
    for track, (rows, y, _) in enumerate(each_track(columns)):
        assert_track(result, track, rows, ss.smooth(model, y))


def test_padding_is_bounded_and_tracks_share_batches():
    lengths = np.r_[5000, 4500, np.random.default_rng(0).integers(1, 300, 1000)]
    plan = table_of(log(lengths))._buckets(1, True)
    assert sorted(np.concatenate([bucket.tracks for bucket in plan])) == list(range(1002))
    assert [list(bucket.lengths) for bucket in plan[:2]] == [[5000], [4500]]
    assert len(plan) < 30
    for bucket in plan:
        assert bucket.lengths.min() >= 0.75 * bucket.length
        assert bucket.length * len(bucket.tracks) <= 2**16


@pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
def test_without_by_there_is_no_track_axis(estimator):
    columns = log([30], gaps=0)
    table = ss.Table(columns, ["east", "north"], time="t")
    ((rows, y, dt),) = each_track(columns)
    result, alone = estimator(turning(), table), estimator(turning(), y, inputs={"dt": dt})
    assert table.tracks is None
    assert_array_equal(table.first, y[0], strict=True)
    assert_array_equal(result.mean[rows], alone.mean)
    assert (type(result.log_likelihood), result.failed) == (float, False)
    assert result.log_likelihood == alone.log_likelihood
    if hasattr(alone, "initial"):
        assert_array_equal(result.initial.mean, alone.initial.mean, strict=True)


def test_a_table_after_a_plain_call_with_the_same_model():
    model = ss.Model(ss.Gaussian(0, std=1), ss.Conditional(1, std=1), ss.Conditional(1, std=1))
    y = np.arange(5.0)
    expected = ss.filter(model, y).mean
    assert_array_equal(ss.filter(model, ss.Table({"y": y}, "y")).mean, expected)
    assert_array_equal(ss.filter(model, y).mean, expected)


def test_float32_columns_and_prior_give_float32():
    columns = log()
    columns |= {name: columns[name].astype("f4") for name in ("east", "north")}
    model = straight(np.array([20, 20, 0, 0], "f4"))
    for kind in KINDS.values():
        assert ss.smooth(model, table_of(kind(columns))).mean.dtype == np.float32
    assert ss.smooth(straight(), table_of(columns)).mean.dtype == np.float64


@pytest.mark.parametrize("first", [ss.filter, ss.smooth])
@pytest.mark.parametrize("predict_first", [True, False])
def test_iterating_from_an_earlier_result(first, predict_first):
    columns, model = log(), turning(predict_first=predict_first)
    go_on = functools.partial(ss.iterated_smooth, model, iterations=2, tol=0)
    result = go_on(table_of(columns), init=first(model, table_of(columns)))
    for track, (rows, y, dt) in enumerate(each_track(columns)):
        init = first(model, y, inputs={"dt": dt})
        assert_track(result, track, rows, go_on(y, inputs={"dt": dt}, init=init))


def test_init_must_be_for_the_same_rows():
    table, model = table_of(log()), turning()
    with pytest.raises(ss.InputError, match="same rows"):
        ss.iterated_smooth(model, table, init=ss.smooth(model, table_of(log(seed=1))))
    with pytest.raises(ss.InputError, match=r"shape \(109, 5\), got \(109, 4\)"):
        ss.iterated_smooth(model, table, init=ss.smooth(straight(), table))
    with pytest.raises(ss.InputError, match="with at"):
        ss.iterated_smooth(model, table_of(log(), at=[5]), init=ss.smooth(model, table))
    init = ss.smooth(model, table)
    with pytest.raises(ss.InputError, match="result of a Table"):
        ss.iterated_smooth(model, np.ones((109, 2)), inputs={"dt": 1}, init=init)


@pytest.mark.parametrize("predict_first", [True, False])
def test_samples_have_each_tracks_joint_posterior(predict_first, dtype):
    columns, model = log(), straight(predict_first=predict_first)
    result = ss.smooth(model, table_of(columns), dtype=dtype)
    paths = result.sample(10000, rng=0)
    assert (paths.shape, paths.dtype, result.sample().shape) == ((10000, 109, 4), dtype, (109, 4))
    scaled = (paths - result.mean) / result.std
    assert np.abs(scaled.mean(axis=0)).max() < 0.05
    assert np.abs(scaled.std(axis=0) - 1).max() < 0.04
    found, expected = np.corrcoef(paths[..., 0].T), np.zeros((109, 109))
    for rows, y, dt in each_track(columns):
        alone = ss.smooth(model, y, inputs={"dt": dt}).sample(10000, rng=1)
        expected[np.ix_(rows, rows)] = np.corrcoef(alone[..., 0].T)
    assert np.abs(found - expected).max() < 0.06


def test_inputs_beside_a_table():
    def move(x, dt, gain, own, wind, jolt):
        return x + dt * gain * (own * wind + jolt)

    columns, rng = log(), np.random.default_rng(2)
    own, jolt, wind = rng.normal(size=11), rng.normal(size=(109, 2)), ss.Constant([1.0, 2.0])
    for function in (move, ss.trace(move)):
        transition = ss.Conditional(function, std=0.2)
        model = ss.Model(ss.Gaussian([20, 20], std=1), transition, ss.models.position(0.3))
        inputs = {"gain": 0.1, "own": ss.PerTrack(own), "wind": wind, "jolt": jolt}
        result = ss.smooth(model, table_of(columns), inputs=inputs)
        for track, (rows, y, dt) in enumerate(each_track(columns)):
            inputs |= {"dt": dt, "own": own[track], "jolt": jolt[rows]}
            assert_track(result, track, rows, ss.smooth(model, y, inputs=inputs))


@pytest.mark.parametrize("kind", KINDS)
def test_columns_of_vectors_and_of_text(kind):
    columns = log(gaps=0)
    noise = np.random.default_rng(3).uniform(0.2, 0.5, (109, 2))
    gear = np.where(columns["push"] > 0, "ahead", "astern")
    move = ss.Conditional(lambda x, gear: x + 0.1 * (gear == "ahead"), std=0.2)
    model = ss.Model(ss.Gaussian([20, 20], std=1), move, ss.Conditional(1, std="noise"))
    place = np.column_stack([columns["east"], columns["north"]])
    more = {"noise": noise.tolist(), "gear": gear, "place": place.tolist()}
    more["spare"] = [[1.0] * (k % 3) for k in range(109)]
    result = ss.smooth(model, ss.Table(KINDS[kind](columns | more), "place", time="t", by="ship"))
    for track, (rows, y, _) in enumerate(each_track(columns)):
        alone = ss.smooth(model, y, inputs={"noise": noise[rows], "gear": gear[rows]})
        assert_track(result, track, rows, alone)


def test_index_levels_serve_as_columns():
    frame, move = pd.DataFrame(log()), ss.Conditional(pushed, std=0.3)
    model = ss.Model(ss.Gaussian([20, 20], std=1), move, ss.models.position(0.3))
    indexed = frame.set_index(["ship", "t", "push"])
    result = ss.smooth(model, table_of(indexed))
    assert_array_equal(result.mean, ss.smooth(model, table_of(frame)).mean)
    assert result.to_frame().index.equals(indexed.index)
    assert list(result.to_frame()) == ["x0", "x1", "x0_std", "x1_std"]


def test_diagnostics_keep_to_each_track():
    columns = log()
    result = ss.filter(straight(), table_of(columns))
    truth = result.mean + np.random.default_rng(4).normal(0, 0.3, result.mean.shape)
    nees, nis = ss.diagnostics.nees(result, truth), ss.diagnostics.nis(result)
    lined_up = np.full((11, 40), np.nan), np.zeros((11, 40), int)
    for track, (rows, y, dt) in enumerate(each_track(columns)):
        alone = ss.filter(straight(), y, inputs={"dt": dt})
        own = ss.diagnostics.nis(alone)
        assert_allclose(nees.values[rows], ss.diagnostics.nees(alone, truth[rows]).values)
        assert_allclose(nis.values[rows], own.values)
        assert_allclose(nis.upper[rows], own.upper)
        lined_up[0][track, : len(y)], lined_up[1][track, : len(y)] = own.values, own.dof
    average = pickle.loads(pickle.dumps(nis)).average()
    assert_allclose(average.values, np.ma.masked_invalid(lined_up[0]).mean(axis=0).filled(np.nan))
    assert_array_equal(average.dof, lined_up[1].sum(axis=0))


def test_a_far_track_does_not_excuse_anothers_error():
    exact = ss.Model(ss.Gaussian(0, std=1e9), ss.Conditional(1, std=1e9), ss.Conditional(1, std=0))
    result = ss.filter(exact, ss.Table({"y": [1e9, 1.0], "id": [1, 2]}, "y", by="id"))
    assert_array_equal(ss.diagnostics.nees(result, [1e9 + 0.5, 1.5]).values, [np.nan, np.inf])


def test_a_truth_in_another_order_is_refused():
    result = ss.filter(straight(), table_of(pd.DataFrame(log())))
    with pytest.raises(ss.InputError, match="another order"):
        ss.diagnostics.nees(result, pd.DataFrame(result.mean).iloc[::-1])


def test_fit_finds_the_maximum_of_the_tracks_alone_and_gathers_once(monkeypatch):
    columns, gathered, of_rows = log(), [], buckets.Bucket.of_rows
    monkeypatch.setattr(buckets.Bucket, "of_rows", lambda *a: gathered.append(a[0]) or of_rows(*a))
    y, dt = np.full((11, 40, 2), np.nan), np.zeros((11, 40))
    for track, (rows, *own) in enumerate(each_track(columns)):
        y[track, : len(rows)], dt[track, : len(rows)] = own
    fit = functools.partial(ss.fit, lambda p: straight(noise=p[0]), [1.0], bounds=(0.01, 9))
    found, expected = fit(table_of(columns)), fit(y, inputs={"dt": dt})
    assert found.converged
    assert_allclose(found.params, expected.params, rtol=1e-5)
    assert 0 < len(gathered) == len(set(gathered)) < found.evaluations


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("at", [None, [1.0]])
@pytest.mark.parametrize("by", [None, "ship"])
@pytest.mark.parametrize("estimator", [ss.filter, ss.smooth, ss.iterated_smooth])
def test_an_empty_frame(kind, at, by, estimator):
    frame = KINDS[kind]({name: column[:0] for name, column in log().items()})
    table = ss.Table(frame, ["east", "north"], time="t", by=by, at=at)
    result = estimator(turning(), table)
    assert (table.tracks, table.first.shape) == (([], (0, 2)) if by else (None, (2,)))
    assert_array_equal(result.log_likelihood, np.zeros(0) if by else 0.0, strict=True)
    assert result.cov.shape == (0, 5, 5)
    assert len(result.to_frame()["x0"]) == 0
    assert ss.diagnostics.nees(result, result.mean).average().values.shape == (0,)
    if estimator is not ss.filter:
        assert result.sample(3).shape == (3, 0, 5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("at", [None, [7.0, 3.0]])
def test_tables_and_their_results_pickle_under_public_names(kind, at):
    table = table_of(KINDS[kind](log()), at=at)
    result = ss.iterated_smooth(turning(), table)
    stored = pickle.dumps((table, result, ss.diagnostics.nis(result)))
    assert b"sqrtslr._" not in stored
    assert b"narwhals" not in stored
    table_again, result_again, _ = pickle.loads(stored)
    assert table_again.tracks == table.tracks
    assert_array_equal(ss.iterated_smooth(turning(), table_again).mean, result.mean)
    assert_array_equal(result_again.sample(2, rng=0), result.sample(2, rng=0))
    assert repr(result_again.to_frame()) == repr(result.to_frame())
