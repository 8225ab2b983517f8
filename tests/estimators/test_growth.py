"""A state that gains and loses components, against the covariance form."""

import copy
import pickle

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from problems import random_cov

import sqrtslr as ss

rng = np.random.default_rng(2)
MEAN, COV = rng.normal(1, 1, 4), random_cov(rng, 4, 0.3)


def bend(x):
    return np.array([0.9 * x[0] + 0.3 * np.sin(x[1]), x[1] - 0.1 * x[0] * np.cos(x[1])])


def conditional(std):
    return ss.Conditional(ss.trace(bend), std=std, on="which")


MOVE, SEE, BEAR = conditional([0.1, 0]), conditional([0.3, 0.2]), conditional([0.2, 0.4])
MODEL = ss.Model(ss.Gaussian(MEAN, cov=COV), MOVE, SEE)


def regressed(mean, cov, which, std):
    about = mean[which], cov[np.ix_(which, which)]
    slope, offset, rest = oracle.regress(
        bend, np.diag(np.square(std)), *about, oracle.spherical_radial(2)
    )
    return slope @ np.eye(len(mean))[which], offset, rest


@pytest.mark.parametrize("seed", range(3))
def test_any_sequence_of_calls(seed, dtype, backend, tol):
    """It grows past the size from which a step touches only some columns."""
    rng, (mean, cov) = np.random.default_rng(seed), (MEAN, COV)
    live = ss.Filter(MODEL, dtype=dtype, backend=backend)
    for call in rng.choice(
        ["augment", "predict", "update", "drop", "copy"], 80, p=[0.25, 0.3, 0.3, 0.1, 0.05]
    ):
        n, which = len(mean), rng.permutation(len(mean))[:2]
        if call == "augment":
            assert live.augment(BEAR, which=which).tolist() == [n, n + 1]
            H, b, R = regressed(mean, cov, which, [0.2, 0.4])
            mean, cov = (
                np.r_[mean, H @ mean + b],
                np.block([[cov, cov @ H.T], [H @ cov, H @ cov @ H.T + R]]),
            )
        elif call == "predict":
            live.predict(which=which)
            (H, b, R), put = regressed(mean, cov, which, [0.1, 0]), np.eye(n)[which].T
            F = np.eye(n) - put @ put.T + put @ H
            mean, cov = F @ mean + put @ b, F @ cov @ F.T + put @ R @ put.T
        elif call == "update":
            H, b, R = regressed(mean, cov, which, [0.3, 0.2])
            miss = rng.normal(0, 0.3, 2)
            live.update(H @ mean + b + miss, which=which)
            gain = np.linalg.solve(H @ cov @ H.T + R, H @ cov).T
            mean, cov = mean + gain @ miss, cov - gain @ H @ cov
        elif call == "drop" and n > 4:
            live.drop(which)
            mean, cov = np.delete(mean, which), np.delete(np.delete(cov, which, 0), which, 1)
        else:
            live = pickle.loads(pickle.dumps(live)) if rng.random() < 0.5 else copy.copy(live)
        assert_allclose(live.state.mean, mean, atol=tol)
        assert_allclose(live.state.cov, cov, atol=tol)
    assert len(mean) > 14


@pytest.mark.parametrize("rank", [15, 4, 0])
def test_a_large_state_with_a_rotation_moves_as_with_a_lag(rank, dtype, backend, tol):
    """A lag takes the QR of the whole state."""
    rng = np.random.default_rng(rank)
    mean = np.r_[rng.normal(size=5), ss.quaternion.exp([0.4, -0.9, 0.3]), rng.normal(size=7)]
    prior = ss.Gaussian(
        mean,
        chol=0.05 * np.tril(rng.normal(size=(15, 15)) + 3 * np.eye(15)) * (np.arange(15) < rank),
        rotations=[5],
    )

    def spin(x):
        return np.append(
            ss.quaternion.multiply(x[:4], ss.quaternion.exp(x[4] * np.array([0.1, 0.2, -0.1]))),
            0.9 * x[4],
        )

    moves = ss.Conditional(
        ss.trace(spin), std=[0.02, 0.02, 0.01, 0], on=[5, 6, 7, 8, 2], rotations=[0]
    )
    model = ss.Model(prior, moves, SEE)
    filters = [ss.Filter(model, lag=lag, dtype=dtype, backend=backend) for lag in (0, 2)]
    for live in filters:
        for k in range(4):
            live.predict()
            live.update([0.3, 0.5], which=[2, 10 + k])
    assert_allclose(filters[0].state.mean, filters[1].state.mean, atol=tol)
    assert_allclose(filters[0].state.cov, filters[1].state.cov, atol=tol)


def test_a_cloned_pose_keeps_its_kind():
    pose = ss.quaternion.exp([0.4, -0.9, 0.3])
    prior = ss.Gaussian([3.1, *pose], cov=COV / 30, rotations=[1])
    live = ss.Filter(ss.Model(prior, ss.Conditional(1, std=0.1, on=[0], angles=[0]), SEE))
    live.augment(ss.Conditional(lambda x: x, std=0, rotations=[1], angles=[0]))
    assert live.state.rotations == (1, 6)
    assert_allclose(live.state.cov, np.tile(COV / 30, (2, 2)), atol=1e-10)
    with pytest.raises(ss.InputError, match="all of the quaternion"):
        live.drop([1, 2])
    live.drop(range(5))
    assert live.state.rotations == (1,)
    assert_allclose(live.state.mean, prior.mean)
    assert_allclose(live.state.cov, prior.cov, atol=1e-10)


def test_modes_and_a_lag():
    other = ss.Model(MODEL.prior, conditional([1, 1]), SEE)
    model = ss.Switching([MODEL, other], [[0.9, 0.1], [0.2, 0.8]])
    live, twin = ss.Filter(model, lag=3), ss.Filter(model)
    for k in range(4):
        for each in live, twin:
            each.predict(which=[0, 2])
            each.update([1, 0.5], which=[2, 1])
        if k == 1:
            live.augment(BEAR, which=[3, 0])
            assert live.smooth().mean.shape == (1, 6)
    live.drop([4, 5])
    assert_allclose(live.modes, twin.modes)
    assert_allclose(live.state.cov, twin.state.cov, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda live: live.drop(4), "0 to 3"),
        (lambda live: live.drop(range(4)), "not all"),
        (lambda live: live.drop([0.5]), "components"),
        (lambda live: live.augment(BEAR, which=[0, 4]), "which"),
        (lambda live: live.augment(BEAR), "which"),
        (lambda live: live.augment(bend), "Conditional"),
        (lambda live: live.augment(ss.Conditional(lambda x: np.nan * x, std=1)), "NaN"),
    ],
)
def test_a_call_that_fails_changes_nothing(call, message):
    live = ss.Filter(MODEL)
    with pytest.raises((ss.InputError, ss.ModelError), match=message):
        call(live)
    assert_allclose(live.state.cov, COV)


def test_a_transition_that_no_longer_fits():
    live = ss.Filter(ss.Model(MODEL.prior, ss.Conditional(np.eye(4), std=1), SEE))
    live.predict()
    live.augment(BEAR, which=[0, 1])
    with pytest.raises(ss.InputError, match="6"):
        live.predict()


READY = {
    "constant_velocity": (4, lambda **on: ss.models.constant_velocity(0.3, "dt", **on)),
    "constant_acceleration": (6, lambda **on: ss.models.constant_acceleration(0.3, 0.5, **on)),
    "coordinated_turn": (5, lambda **on: ss.models.coordinated_turn(0.3, 0.1, "dt", **on)),
    "attitude": (7, lambda **on: ss.models.attitude(0.1, 0.01, "dt", **on)),
    "linear_sde": (2, lambda **on: ss.models.linear_sde([[0, 1], [-2, -1]], [0, 1], "dt", **on)),
    "sde": (2, lambda **on: ss.models.sde(np.sin, 0.2, **on)),
}


@pytest.mark.parametrize("name", READY)
def test_a_ready_transition_moves_its_part_of_a_state_that_grows(name, dtype, backend, tol):
    (n, make), rng = READY[name], np.random.default_rng(0)
    turns = [0] if name == "attitude" else []
    factor = rng.normal(0, 0.1, (n - len(turns), n))
    prior = ss.Gaussian(rng.normal(size=n), factor=factor, rotations=turns)
    moves = pickle.loads(pickle.dumps(make(on=range(n))))
    grown, plain = (
        ss.Filter(ss.Model(prior, each, ss.Conditional(1, std=1)), dtype=dtype, backend=backend)
        for each in (moves, make())
    )
    grown.augment(ss.Conditional([[2.0]], std=0.5, on=[n - 1]))
    inputs = {"dt": 0.7, "gyro": [0.2, -0.1, 0.4]}
    for live in grown, plain:
        live.predict(**{k: inputs[k] for k in moves._takes})
    np.testing.assert_allclose(grown.state.mean, [*plain.state.mean, 2 * prior.mean[-1]], tol, tol)
    np.testing.assert_allclose(grown.state.cov[:-1, :-1], plain.state.cov, tol, tol)
    plain.augment(ss.Conditional([[2.0]], std=0.5, on=[n - 1]))
    if name != "sde":  # whose drift suits any size
        with pytest.raises(ss.InputError, match="list them in its on"):
            plain.predict(**{k: inputs[k] for k in moves._takes})


def test_a_state_too_large_for_memory_leaves_the_filter_as_it_was(monkeypatch):
    live = ss.Filter(ss.Model(ss.Gaussian([1, 2], std=1), *[ss.Conditional(1, std=1)] * 2))
    opens = live._open_for

    def short_of_memory(space, *rest):
        if space.size > 2:
            opens(space._replace(size=1), *rest)  # The old track is gone by then.
            live._space = live._space._replace(size=2)
            raise MemoryError
        opens(space, *rest)

    monkeypatch.setattr(live, "_open_for", short_of_memory)
    with pytest.raises(MemoryError):
        live.augment(ss.Conditional(1, std=1))
    assert live.state.mean.tolist() == [1, 2]


def test_an_online_sensor_may_turn_to_another_quaternion():
    turns = [0, 4]
    prior = ss.Gaussian([0.1, 0.2, 0.3, 0.9, -0.5, 0.2, 0.1, 0.8], std=0.1, rotations=turns)
    sensor = ss.Conditional(lambda q: ss.quaternion.rotate(q, [1, 0, 0]), std=0.1, on="j")
    model = ss.Model(prior, ss.Conditional(1, std=0.1, rotations=turns), sensor)
    used, fresh = ss.Filter(model), ss.Filter(model)
    used.preview([0.8, 0.5, -0.3], j=np.arange(4))
    for live in used, fresh:
        live.update([0.8, 0.1, -0.4], j=np.arange(4, 8))
    assert used.state.mean.tolist() == fresh.state.mean.tolist() != prior.mean.tolist()
