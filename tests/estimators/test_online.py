"""The online filter and its fixed-lag smoother."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import paper_model, random_linear, random_nonlinear, with_gaps

import sqrtslr as ss

PUSH = np.linspace(-0.5, 0.5, 9)
STEP = ss.Conditional(1, cov=1)
WALK = ss.Model(ss.Gaussian(0, cov=1), STEP, STEP, predict_first=False)
CLONES = [copy.copy, copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))]


def series(**features):
    model, _ = random_nonlinear(1, 3, 2, **features)
    return model, with_gaps(ss.simulate(model, 9, inputs={"push": PUSH}, rng=1)[1], 2)


def advance(online, y, row):
    if row or online.model.predict_first:
        online.predict(push=PUSH[row])
    return online.update(y[row])


def snapshot(online):
    held = online.smooth()
    parts = online.state.mean, online.state.chol, held.mean, held.chol, online.log_likelihood
    return np.concatenate([np.ravel(part) for part in parts])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rule": ss.rules.GaussHermite(3), "update_iterations": 3},
        {"rule": ss.rules.Taylor(), "gate": 0.6},
    ],
)
@pytest.mark.parametrize("first", [True, False])
def test_it_equals_the_filter(first, options, backend, dtype, tol):
    model, y = series(varying_noise=True, predict_first=first, vectorized=first)
    options = {"backend": backend, "dtype": dtype, **options}
    expected = ss.filter(model, y, inputs={"push": PUSH}, **options)
    assert expected.rejected.any() == ("gate" in options)
    online, total = ss.Filter(model, **options), 0
    for row in range(9):
        update = advance(online, y, row)
        innovation, nis, likelihood = update
        total += 0 if update.rejected else likelihood
        assert online.state.mean.dtype == innovation.dtype == dtype
        assert_allclose(online.state.mean, expected.mean[row], atol=tol)
        assert_allclose(online.state.chol, expected.chol[row], atol=tol)
        assert_allclose(innovation, expected.innovations[row], atol=tol)
        assert_allclose(nis, expected.nis[row], atol=tol)
        assert update.rejected == expected.rejected[row]
    assert online.log_likelihood == total == pytest.approx(expected.log_likelihood, rel=tol)


@pytest.mark.parametrize("lag", [1, 4, 20])
@pytest.mark.parametrize("first", [True, False])
def test_fixed_lag_equals_the_smoother_so_far(first, lag, backend, dtype, tol):
    model, y = series(predict_first=first)
    options = {"backend": backend, "dtype": dtype, "gate": 0.8}
    online = ss.Filter(model, lag=lag, **options)
    for row in range(9):
        advance(online, y, row)
        expected = ss.smooth(model, y[: row + 1], inputs={"push": PUSH[: row + 1]}, **options)
        assert_allclose(online.smooth().mean, expected.mean[-lag:], atol=tol)
        assert_allclose(online.smooth().chol, expected.chol[-lag:], atol=tol)


def test_any_order_and_number_of_calls(backend, dtype, tol):
    model, (_, _, _, _, H, _) = random_linear(0, 3, 4)
    model = ss.Model(model.prior, model.transition, ss.Conditional(H, std=1))
    y = with_gaps(np.random.default_rng(0).standard_normal((6, 4)), 0, 0)
    online = ss.Filter(model, lag=6, backend=backend, dtype=dtype)
    for row, measured in enumerate(y):
        online.predict()
        for part in ([3], [0, 2], [1])[:: (-1) ** row] * (row != 2):
            online.update(measured[part], ss.Conditional(H[part], std=1))
    expected = ss.smooth(model, y)
    assert_allclose(online.smooth().mean, expected.mean, atol=tol)
    assert_allclose(online.smooth().cov, expected.cov, atol=tol)
    assert online.log_likelihood == pytest.approx(expected.log_likelihood, rel=tol)


@pytest.mark.parametrize("order", [1, -1])
def test_two_sensors_in_either_order(order, backend, dtype, tol):
    online = ss.Filter(
        ss.Model(ss.Gaussian([0, 0], cov=1), STEP, STEP), backend=backend, dtype=dtype
    )
    for y, sensor in [([2, 4], None), (6, ss.Conditional(lambda x: x[0] + x[1], std=1))][::order]:
        online.update(y, sensor)
    assert_allclose(online.state.mean, [1.75, 2.75], rtol=tol)
    assert online.log_likelihood == pytest.approx(-11.046536, abs=1e-6 + tol)


def test_inputs_may_change_in_kind_and_shape():
    def move(x, push=0):
        return x + (len(push) if isinstance(push, str) else np.sum(push))

    online, total = ss.Filter(ss.Model(WALK.prior, ss.Conditional(move, std=0), STEP)), 0
    for push in [1, 0.5, 2, True, np.float32(0.25), [1, 2], [0.5, 2], (1, 2, 3), "a", "abc"] * 2:
        online.predict(push=push)
        online.predict()
        total = move(total, push)
        assert_allclose(online.state.mean, [total])


def test_sensors_of_many_sizes():
    online = ss.Filter(WALK)
    for size in [*range(1, 25), 65, 1]:
        online.update(np.ones(size), H=np.ones((size, 1)), observation=ss.Conditional("H", std=1))
    assert_allclose([online.state.mean[0], online.state.cov[0, 0]], [366 / 367, 1 / 367])


def test_an_update_describes_its_innovation(dtype, tol):
    prior = ss.Gaussian([1, 2], cov=[[2, 1], [1, 2]])
    update = ss.Filter(ss.Model(prior, STEP, STEP), dtype=dtype).update([2, 5])
    assert_allclose(update.innovation, [1, 3], rtol=tol)
    assert_allclose(update.cov, [[3, 1], [1, 3]], rtol=tol)
    assert update.nis == pytest.approx(3, rel=tol)
    assert update.log_likelihood == pytest.approx(-1.5 - np.log(2 * np.pi * 8**0.5), rel=tol)


@pytest.mark.parametrize("nothing", [None, [np.nan] * 2, [None] * 2, np.ma.masked_all(2)])
def test_a_missing_measurement_changes_nothing(nothing):
    model, y = series()
    online = ss.Filter(model, lag=3)
    advance(online, y, 0)
    before = snapshot(online)
    innovation, nis, likelihood = online.update(nothing)
    assert np.isnan([*innovation, nis]).all()
    assert likelihood == 0
    assert_array_equal(snapshot(online), before)


@pytest.mark.parametrize("iterations", [1, 3])
def test_previews_leave_no_trace(iterations, backend, dtype):
    model, y = series()
    options = {"lag": 3, "backend": backend, "dtype": dtype, "update_iterations": iterations}
    curious, plain = ss.Filter(model, **options), ss.Filter(model, **options)
    for row in range(9):
        curious.predict(push=PUSH[row])
        preview = curious.preview(y[row])
        curious.preview([7, -7])
        curious.update(y[row])
        curious.preview([1, 2, 3], STEP)
        assert_array_equal(np.hstack([*preview]), np.hstack([*advance(plain, y, row)]))
        assert_array_equal(snapshot(curious), snapshot(plain))


def test_setting_the_state(dtype, tol):
    online = ss.Filter(WALK, lag=5, dtype=dtype)
    online.predict()
    earlier = online.state
    online.state = ss.Gaussian(10, cov=2)
    online.predict()
    online.update(14)
    assert_allclose(online.smooth().mean, [[12], [13]], rtol=tol)
    assert_allclose(online.state.cov, [[0.75]], rtol=tol)
    assert_allclose([earlier.mean[0], earlier.cov[0, 0]], [0, 2], rtol=tol)
    with pytest.raises(ss.InputError, match=r"state.*\(1,\), got \(2,\)"):
        online.state = ss.Gaussian([0, 0], cov=1)


def test_a_failed_call_keeps_the_state_and_the_history(backend, dtype):
    def move(x, push):
        if push == 99:
            raise KeyError(push)
        return np.sin(x) + push

    def reenter(x):
        tried.predict(push=0.0)

    model, y = series()
    model = ss.Model(model.prior, ss.Conditional(move, std=1), model.observation)
    tried, plain = (ss.Filter(model, lag=3, backend=backend, dtype=dtype) for _ in range(2))
    huge = float(np.finfo(dtype).max) / 2
    failures = [
        (KeyError, lambda: tried.predict(push=99.0)),
        (ss.InputError, lambda: tried.predict(push=np.nan)),
        (ss.InputError, lambda: tried.predict()),
        (ss.InputError, lambda: tried.predict(push=0.0, shove=1.0)),
        (ss.InputError, lambda: tried.update([1, np.inf])),
        (ss.InputError, lambda: tried.update([1, 2, 3])),
        (ss.ModelError, lambda: tried.update(0, ss.Conditional(lambda x: np.nan, std=1))),
        (ss.NumericalError, lambda: tried.update(1, ss.Conditional([[0, 0, 0]], std=0))),
        (ss.NumericalError, lambda: tried.update(huge, ss.Conditional([[1e-3, 0, 0]], std=1e-6))),
        (RuntimeError, lambda: tried.update(0, ss.Conditional(reenter, std=1))),
    ]
    for row in range(5):
        advance(tried, y, row)
        advance(plain, y, row)
        for kind, call in failures:
            with pytest.raises(kind):
                call()
            assert_array_equal(snapshot(tried), snapshot(plain))
    with pytest.raises(KeyError) as caught:
        tried.predict(push=99.0)
    assert caught.value.__notes__[0].endswith("at row 5")


def test_a_prediction_that_overflows_keeps_the_state(dtype):
    model = ss.Model(ss.Gaussian(1e20, std=1e19), ss.Conditional("gain", std=1), STEP)
    online = ss.Filter(model, lag=2, dtype=dtype)
    online.predict(gain=1.0)
    before = snapshot(online)
    with pytest.raises(ss.NumericalError, match=f"overflowed {dtype} at row 1"):
        online.predict(gain=float(np.finfo(dtype).max) / 2)
    assert_array_equal(snapshot(online), before)


@pytest.mark.parametrize("clone", CLONES)
def test_a_copy_of_a_walk_resumes(clone, backend, dtype, tol):
    original = ss.Filter(WALK, backend=backend, dtype=dtype)
    original.update(0)
    for online in (clone(original), original):
        online.predict()
        online.update(5)
        assert_allclose([online.state.mean[0], online.state.cov[0, 0]], [3, 0.6], rtol=tol)


@pytest.mark.parametrize("linear", [False, True])
def test_a_copy_resumes_identically_from_any_point(linear, backend, dtype):
    model = random_linear(0, 5, 2)[0] if linear else paper_model()
    y = ss.simulate(model, 6, rng=0)[1]
    options = {"lag": 3, "gate": 0.9, "update_iterations": 2, "rule": ss.rules.Unscented(1, 2, 1)}
    filters = [ss.Filter(model, backend=backend, dtype=dtype, **options)]
    for row, measured in enumerate(y):
        filters.append(CLONES[row % 3](filters[0]))
        for online in filters:
            online.predict()
        filters.append(CLONES[row % 3](filters[-1]))
        for online in filters:
            online.update(measured)
            assert_array_equal(snapshot(online), snapshot(filters[0]))


@pytest.mark.parametrize("empty", [[], np.empty(0), np.empty((0, 2))])
def test_nothing_in_view(empty):
    prior = ss.Gaussian([1, 2], std=1)
    ranges = ss.Conditional(lambda x, marks: np.hypot(*(marks - x).T), std=1)
    online = ss.Filter(ss.Model(prior, STEP, ranges), gate=0.99)
    update = online.update(empty, marks=np.empty((0, 2)))
    assert (update.innovation.shape, update.log_likelihood, update.rejected) == ((0,), 0, False)
    assert_array_equal(online.state.mean, prior.mean)
    assert_array_equal(online.state.chol, prior.chol)
    with pytest.raises(ss.InputError, match=r"shape \(2,\), got an empty"):
        online.update(empty, ss.models.position(1))


@pytest.mark.parametrize("kind", ["float64", "float32", ">f8"])
def test_a_gaussian_made_from_arrays_is_as_one_made_from_lists(kind):
    mean, chol = np.array([1.5, -2], kind), np.asfortranarray([[2, 0], [-0.5, 0.25]], kind)
    found, expected = ss.Gaussian(mean, chol=chol), ss.Gaussian(list(mean), chol=chol.tolist())
    mean[0] = chol[1, 0] = 9
    assert vars(found).keys() == vars(expected).keys()
    for ours, wanted in (found.mean, expected.mean), (found.chol, expected.chol):
        np.testing.assert_array_equal(ours, wanted, strict=True)
        assert not ours.flags.writeable
    assert ss.Gaussian(mean, chol=-chol).chol[0, 0] == 2
    for bad, words in (chol.T, "lower"), (chol * np.nan, "finite"), (np.eye(3), "2 components"):
        with pytest.raises(ss.InputError, match=words):
            ss.Gaussian(mean, chol=bad)
    with pytest.raises(ss.InputError, match="finite"):
        ss.Gaussian(mean * np.inf, chol=chol)
