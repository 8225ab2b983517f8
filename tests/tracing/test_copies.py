"""A copy of a traced model is the same model, or its user is told."""

import copy
import pickle
from functools import partial

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sqrtslr as ss

GAIN = 1.0
COPIES = {
    "deepcopy": copy.deepcopy,
    "pickle": lambda value: pickle.loads(pickle.dumps(value)),
    "cloudpickle": lambda value: pickle.loads(cloudpickle.dumps(value)),
}
copies = pytest.mark.parametrize("copied", COPIES.values(), ids=COPIES)


@ss.trace
def fixed(x, gain, lift):
    return np.where(x > 0, gain * x**2, -np.inf) + lift if x[0] > -50 else np.nan * x


@ss.trace
def outer(x, lift):
    return GAIN * x**2 + lift


def model_of(function):
    sensor = ss.Conditional(function, std=0.1)
    return ss.Model(ss.Gaussian(3, std=0.2), ss.Conditional(1, std=0.1), sensor)


def assert_alike(live, twin):
    for each in live, twin:
        each.predict()
    assert live.update(9.4, lift=0.3).nis == twin.update(9.4, lift=0.3).nis < 1
    assert_array_equal(live.state.chol, twin.state.chol)


@copies
@pytest.mark.parametrize("rule", [None, ss.rules.Taylor()], ids=str)
def test_after_a_fixed_array_has_changed(copied, rule, dtype):
    gain = np.ones(1)
    live = ss.Filter(model_of(partial(fixed, gain=gain)), rule=rule, dtype=dtype)
    live.update(9.1, lift=0.1)
    gain[:] = 2
    assert_alike(live, copied(copied(live)))


@copies
def test_after_a_global_has_changed(copied, monkeypatch):
    live = ss.Filter(model_of(outer))
    live.update(9.1, lift=0.1)
    monkeypatch.setitem(globals(), "GAIN", 2.0)
    assert_alike(live, copied(live))
    fresh = ss.filter(model_of(outer), [18.0], inputs={"lift": 0})
    assert fresh.nis[0] < 0.01


@pytest.mark.parametrize(
    "use", [*COPIES.values(), lambda model: ss.filter(model, [9.0], inputs={"lift": 0})]
)
def test_models_that_a_loop_has_made_and_never_run(use, monkeypatch):
    models = []
    for gain in 1.5, 2.5:
        monkeypatch.setitem(globals(), "GAIN", gain)
        models.append(model_of(outer))
    use(models[1])
    with pytest.warns(ss.InputWarning, match="of .*outer.* has changed.*functools.partial"):
        use(models[0])


def test_a_function_that_counts_its_calls_has_not_changed():
    calls = []
    sensor = ss.Conditional(ss.trace(lambda x: calls.append(1) or 2 * x), std=1)
    for size in 1, 2:
        slope = ss.regress(sensor, ss.Gaussian(np.ones(size), std=1)).slope
        assert slope == pytest.approx(2 * np.eye(size))
