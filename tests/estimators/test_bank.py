"""A bank equals separate filters."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sqrtslr as ss

PRIOR = ss.Gaussian([-30, 1, 1, -0.5], std=[2, 3, 1, 1])  # whose bearing is near the cut
MOTION, RADAR = ss.models.constant_velocity(0.4, "dt"), ss.models.range_bearing(0.5, 0.05)
MODEL, FIX = ss.Model(PRIOR, MOTION, RADAR), ss.models.position(1.5)
POSE = ss.Gaussian([*ss.quaternion.exp([0.4, -0.9, 0.3]), 2], std=0.2, rotations=[0])


def bent(x):
    return [x[0] + np.sin(x[1]), x[1]]


def rest(x, dt):
    return x


def hand(x):
    return x[:4]


def seeing(sensor):
    return ss.Model(PRIOR, MOTION, sensor)


CASES = {
    "angles": (MODEL, {}),
    "linear": (seeing(FIX), {}),
    "gate": (MODEL, {"gate": 0.999}),
    "iterated": (MODEL, {"update_iterations": 3, "rule": ss.rules.Taylor()}),
    "dof": (seeing(ss.models.position(1.5, dof=4)), {}),
    "own gates": (seeing(ss.models.stack(ss.models.position(1.5, gate=0.999), RADAR)), {}),
    "python": (seeing(ss.Conditional(bent, std=1)), {}),
    "modes": (
        ss.Switching(
            [MODEL, ss.Model(PRIOR, ss.models.constant_velocity(3, "dt"), RADAR)],
            [[0.9, 0.1], [0.2, 0.8]],
        ),
        {},
    ),
    "rotations": (
        ss.Model(
            POSE,
            ss.Conditional(ss.trace(rest), std=0.05, rotations=[0]),
            ss.Conditional(ss.trace(hand), std=0.2, rotations=[0]),
        ),
        {},
    ),
}


def assert_like(found, each, tol):
    for name in "innovation", "chol", "nis", "log_likelihood", "rejected", "weights":
        got = getattr(found, name)
        wanted = np.reshape([getattr(one, name) for one in each], got.shape)
        assert_allclose(got, wanted, rtol=10 * tol, atol=10 * tol, err_msg=name)


@pytest.mark.filterwarnings("ignore::sqrtslr.GateWarning")
@pytest.mark.parametrize("name", CASES)
def test_any_sequence_of_calls(name, dtype, backend, tol):
    model, options = CASES[name]
    options, plain = (
        options | {"dtype": dtype, "backend": backend},
        getattr(model, "models", [model])[0],
    )
    rng, bank, alone = np.random.default_rng(3), ss.FilterBank(model, **options), {}
    states, pool = ss.simulate(plain, 1, inputs={"dt": 0.1}, size=200, rng=0)

    def measurements(count):
        ys = pool[rng.integers(200, size=count), 0]
        if name != "rotations" and rng.random() < 0.4:
            ys[rng.random(ys.shape) < 0.3] = np.nan
        return ys

    for call in [
        "add",
        "add",
        *rng.choice(["add", "remove", "predict", "preview", "update", "copy"], 45),
    ]:
        some = rng.permutation(bank.ids)[: rng.integers(len(bank) + 1)]
        if call == "add":
            means = states[rng.integers(200, size=rng.integers(1, 10)), 0]
            new = ss.Gaussian(means, chol=plain.prior.chol, rotations=plain.prior.rotations)
            for id_, mean in zip(bank.add(new), means, strict=True):
                assert id_ > max(alone, default=-1)
                alone[id_] = ss.Filter(model, **options)
                alone[id_].state = ss.Gaussian(mean, chol=plain.prior.chol, rotations=new.rotations)
        elif call == "remove":
            bank.remove(some[:5])
            alone = {k: each for k, each in alone.items() if k not in some[:5]}
        elif call == "predict":
            steps = rng.uniform(0.1, 0.5, len(bank))
            shared = rng.random() < 0.5
            bank.predict(dt=0.3 if shared else ss.PerTrack(steps))
            for each, dt in zip(alone.values(), steps, strict=True):
                each.predict(dt=0.3 if shared else dt)
        elif call == "preview":
            ys = measurements(rng.integers(4))
            assert_like(
                bank.preview(ys), [each.preview(y) for each in alone.values() for y in ys], tol
            )
        elif call == "update":
            ys = measurements(len(some))
            expected = [alone[k].update(y) for k, y in zip(some, ys, strict=True)]
            assert_like(pickle.loads(pickle.dumps(bank.update(some, ys))), expected, tol)
        else:
            bank = pickle.loads(pickle.dumps(bank)) if rng.random() < 0.5 else copy.copy(bank)
        assert bank.ids.tolist() == list(alone)
        state = bank.state
        for k, each in enumerate(alone.values()):
            assert_allclose(state.mean[k], each.state.mean, rtol=tol, atol=tol)
            assert_allclose(state.chol[k], each.state.chol, atol=tol)
            if name == "modes":
                assert_allclose(bank.modes[k], each.modes, atol=tol)


def filled(model=MODEL, **options):
    bank = ss.FilterBank(model, **options)
    bank.add(ss.Gaussian(PRIOR.mean + np.arange(20)[:, None] / 9, chol=PRIOR.chol))
    bank.remove({3, 7})
    return bank


def test_other_sensors():
    bank = filled(seeing(ss.models.stack(fix=FIX, radar=RADAR)))
    twin, plain = copy.copy(bank), ss.Conditional(lambda x, shift: x[:2] + shift, std=1.5)
    bank.update([9, 2], [[-29, 2], [-31, 0]], "fix")
    twin.update([9, 2], [[-28, 3], [-29, 2]], plain, shift=ss.PerTrack([1, 2]))
    assert_allclose(bank.state.mean, twin.state.mean)
    assert_allclose(bank.state.cov, twin.state.cov, atol=1e-12)


def test_nothing_is_ordinary():
    for bank in ss.FilterBank(MODEL), filled():
        bank.predict(dt=1)
        bank.remove([])
        assert bank.add(ss.Gaussian(np.empty((0, 4)), std=1)).shape == (0,)
        assert bank.preview([]).innovation.shape == (len(bank), 0, 2)
        assert bank.preview([[30, 3]]).nis.shape == (len(bank), 1)
        assert bank.update([], []).nis.shape == (0,)
        assert bank.state.cov.shape == (len(bank), 4, 4)


LAST_IS_BAD = np.r_[np.tile([30, 3.0], (17, 1)), [[np.inf, 3]]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda bank: bank.remove([1, 3]), "no track with the id 3"),
        (lambda bank: bank.remove([1.0]), "whole numbers"),
        (lambda bank: bank.update([1, 1], [[30, 3]] * 2), "1 more than once"),
        (lambda bank: bank.update([1, 2], [[30, 3]]), r"shape \(2, 2\)"),
        (lambda bank: bank.update(1, [30, 3], "lidar"), "no sensor 'lidar'"),
        (lambda bank: bank.update(bank.ids, LAST_IS_BAD), "track 19"),
        (lambda bank: bank.preview(LAST_IS_BAD), "inf"),
        (lambda bank: bank.predict(dt=ss.PerTrack([1, 2])), "dt"),
        (lambda bank: bank.predict(dt=ss.PerTrack([1] * 17 + [-1])), "negative"),
        (lambda bank: bank.predict(), "dt"),
        (lambda bank: bank.add(ss.Gaussian([1, 2], std=1)), "shape"),
    ],
)
def test_a_call_that_fails_changes_nothing(call, message):
    bank = filled()
    before = pickle.dumps(bank)
    with pytest.raises(ss.InputError, match=message):
        call(bank)
    assert pickle.dumps(bank) == before


def test_a_warning_names_its_track():
    bank = filled(seeing(FIX), gate=0.99)
    with pytest.warns(ss.GateWarning, match="track 12"):
        _ = [bank.update([4, 12], [[-30, 1], [500, 1]]) for _ in range(30)]


def test_an_input_for_each_track_is_pointed_to_per_track():
    prior = ss.Gaussian(np.zeros(4), std=1)
    bank = ss.FilterBank(ss.Model(prior, ss.Conditional(1, std=1), ss.models.position("std")))
    ids = bank.add(ss.Gaussian(np.ones((3, 4)), std=1))
    with pytest.raises(ss.InputError, match="PerTrack"):
        bank.update(ids, np.ones((3, 2)), std=np.ones(3))


def test_a_new_track_is_shown_as_a_filter_would_show_it():
    prior = ss.Gaussian([4.0, 0.1, 0.2, 0.3, -0.9], std=0.1, rotations=[1])
    model = ss.Model(prior, *[ss.Conditional(1, std=0.1, angles=[0], rotations=[1])] * 2)
    bank = ss.FilterBank(model)
    bank.add(prior)
    np.testing.assert_allclose(bank.state.mean[0], ss.Filter(model).state.mean)
    assert bank.state.mean[0, 0] < 0


@pytest.mark.parametrize("ids", [{1, 0}, np.ma.masked_equal([0, 1], 1)])
def test_ids_with_no_order_or_with_gaps_get_no_measurements(ids):
    bank = ss.FilterBank(ss.Model(ss.Gaussian(0, std=1), *[ss.Conditional([[1]], std=1)] * 2))
    bank.add(ss.Gaussian([[1], [2]], std=1))
    with pytest.raises(ss.InputError, match="in order"):
        bank.update(ids, [[1], [2]])
