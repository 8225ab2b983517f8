"""A track's result does not depend on its neighbours, its lane or the threads."""

import _thread
import multiprocessing
import os
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from drivers import ESTIMATORS, FIELDS, assert_equal_results
from numpy.testing import assert_allclose, assert_array_equal
from problems import random_linear, random_nonlinear, with_gaps

import sqrtslr as ss

COUNTS = [1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 32, 33, 63, 64, 65]
# Compiled, and with numbers of order 1.
TURN = ss.Model(
    ss.Gaussian([3, 3, 0.3, 0, 0.1], std=[0.3, 0.3, 0.1, 0.1, 0.2]),
    ss.models.coordinated_turn(0.05, 0.05, 1.0),
    ss.models.range_bearing(0.2, 0.1),
)
Y = with_gaps(ss.simulate(TURN, 7, size=65, rng=0)[1], 0)


def stacked(results):
    names = [name for name in FIELDS if hasattr(results[0], name)]
    return SimpleNamespace(
        **{name: np.array([getattr(r, name) for r in results]) for name in names}
    )


@pytest.mark.parametrize("name", ESTIMATORS)
def test_batches_of_every_size_equal_their_tracks(name, backend, dtype, tol):
    run, options = ESTIMATORS[name], {"backend": backend, "dtype": dtype}
    alone = [run(TURN, y, **options) for y in Y]
    for count in COUNTS:
        for workers in (1, 2 + count % 3):
            batch = run(TURN, Y[-count:], workers=workers, **options)
            assert_equal_results(batch, stacked(alone[-count:]), tol)


@pytest.mark.parametrize(("n", "m"), [(1, 1), (3, 7), (9, 3), (24, 2), (25, 26)])
def test_batches_of_models_of_every_size(n, m, backend, dtype, tol):
    rng = np.random.default_rng(0)
    y, push = with_gaps(rng.standard_normal((19, 4, m)), 0), rng.standard_normal((19, 4))
    nonlinear = random_nonlinear(0, n, m, varying_noise=n < 9, vectorized=True)[0]
    for model, inputs in ((nonlinear, {"push": push}), (random_linear(0, n, m)[0], {})):
        options = {"backend": backend, "dtype": dtype, "workers": 100, "update_iterations": 2}
        batch = ESTIMATORS["iterated"](model, y, inputs=inputs, **options)
        for track in (0, 18):
            own = {name: value[track] for name, value in inputs.items()}
            alone = ESTIMATORS["iterated"](model, y[track], inputs=own, **options)
            assert_equal_results(batch, alone, tol, track)


@pytest.mark.parametrize("workers", [1, 3])
def test_each_track_converges_on_its_own(workers, backend):
    batch = ss.iterated_smooth(TURN, Y[:19], tol=1e-5, workers=workers, backend=backend)
    alone = [ss.iterated_smooth(TURN, y, tol=1e-5) for y in Y[:19]]
    assert len(set(batch.iterations)) > 2
    assert batch.iterations.tolist() == [result.iterations for result in alone]
    assert_equal_results(batch, stacked(alone), 1e-10)
    assert_allclose(batch.initial.mean, [result.initial.mean for result in alone], atol=1e-10)
    limit = int(np.median(batch.iterations))
    late = batch.iterations > limit
    with pytest.warns(ss.ConvergenceWarning, match=f"^{late.sum()} of 19 tracks"):
        short = ss.iterated_smooth(TURN, Y[:19], tol=1e-5, iterations=limit, workers=workers)
    assert_array_equal(short.converged, ~late)


@pytest.mark.parametrize("estimate", [ss.filter, ss.smooth, ss.iterated_smooth])
def test_padding_with_nan_changes_nothing(estimate, backend, dtype, tol):
    lengths = 1 + np.arange(19) % 7
    padded = np.where((np.arange(7) < lengths[:, None])[..., None], Y[:19], np.nan)
    batch = estimate(TURN, padded, backend=backend, dtype=dtype)
    for track, length in enumerate(lengths):
        alone = estimate(TURN, Y[track, :length], backend=backend, dtype=dtype)
        assert_allclose(batch.mean[track, :length], alone.mean, atol=tol)
        assert_allclose(batch.chol[track, :length], alone.chol, atol=tol)
        assert_allclose(batch.log_likelihood[track], alone.log_likelihood, atol=tol)


def test_init_continues_each_track_of_a_batch(backend, dtype, tol):
    options = {"tol": 0, "backend": backend, "dtype": dtype}
    continued = ss.iterated_smooth(TURN, Y, iterations=2, init=ss.smooth(TURN, Y), **options)
    assert_equal_results(continued, ss.iterated_smooth(TURN, Y, iterations=3, **options), tol)


def test_simulation_does_not_depend_on_the_threads():
    one, many = (ss.simulate(TURN, 7, size=37, rng=0, workers=k) for k in (1, 5))
    assert_allclose(np.dstack(many), np.dstack(one), atol=1e-12)


def test_several_threads_may_call_at_once():
    python = ss.Model(TURN.prior, ss.Conditional(lambda x: x + 0.1, std=0.1), TURN.observation)

    def job(k):
        return ESTIMATORS["iterated"](
            (TURN, TURN, python)[k % 3],
            Y[k : k + 9],
            workers=2,
            dtype=("float32", "float64")[k % 2],
            backend=("native", "lapack")[k % 5 == 0],
        )

    with ThreadPoolExecutor(6) as pool:
        for k, result in enumerate(list(pool.map(job, range(30)))):
            assert_equal_results(result, job(k))


def likelihoods():
    return ss.log_likelihood(TURN, Y, workers=3)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_work_after_a_fork():
    expected = likelihoods()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(likelihoods).get(60), expected)


@pytest.mark.parametrize(
    ("limit", "workers", "shape", "threads"),
    [
        ("", None, (256, 200), 4),
        ("1", None, (256, 200), 1),
        ("3,1", None, (256, 200), 3),
        ("64", None, (256, 200), 4),
        ("many", None, (256, 200), 4),
        ("1", 2, (256, 200), 2),
        ("", None, (16, 5), 1),
    ],
)
def test_how_many_threads_run(limit, workers, shape, threads, monkeypatch):
    started, start = [], _thread.start_new_thread
    monkeypatch.setattr(
        _thread, "start_new_thread", lambda work, args: started.extend(args) or start(work, args)
    )
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(4), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    ss.log_likelihood(TURN, np.full((*shape, 2), np.nan), workers=workers)
    assert len(started) == threads - 1
    assert all(finished.is_set() for finished in started)
