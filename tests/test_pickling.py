"""Pickles name only what is public, and those of earlier releases still open."""

import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from drivers import assert_equal_results
from numpy.testing import assert_allclose
from stored.make import INPUTS, Y, objects

import sqrtslr as ss
from sqrtslr._stored import FORMAT

STORED = Path(__file__).parent / "stored"


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        if module.startswith("sqrtslr"):
            public = {"sqrtslr": ss, "sqrtslr.models": ss.models, "sqrtslr.rules": ss.rules}
            assert name in public[module].__all__
        return super().find_class(module, name)


@pytest.fixture(params=["today", *range(1, FORMAT + 1)])
def opened(request):
    if request.param == "today":
        return PublicOnly(io.BytesIO(pickle.dumps(objects()))).load()
    with (STORED / f"format{request.param}.pickle").open("rb") as file:
        return PublicOnly(file).load()


@pytest.fixture(scope="module")
def fresh():
    return objects()


def test_models_and_rules(opened, fresh):
    for rule, twin in zip(opened["rules"], fresh["rules"], strict=True):
        result = ss.smooth(opened["model"], Y, inputs=INPUTS, rule=rule)
        assert_equal_results(result, ss.smooth(fresh["model"], Y, inputs=INPUTS, rule=twin), 1e-12)
    for name in ("function", "affine"):
        fits = [ss.regress(each[name], each["model"].prior) for each in (opened, fresh)]
        assert_allclose(np.column_stack([*fits[0]]), np.column_stack([*fits[1]]), atol=1e-10)


def test_a_filter_resumes(opened, fresh):
    assert_allclose(np.hstack([*opened["update"]]), np.hstack([*fresh["update"]]), atol=1e-10)
    online, expected = opened["online"], fresh["results"][1]
    online.predict(dt=INPUTS["dt"][2])
    assert online.update([1e3, 0]).rejected
    online.update(Y[2])
    assert_allclose(online.smooth().mean, expected.mean, atol=1e-10)
    assert_allclose(online.smooth().chol, expected.chol, atol=1e-10)
    assert online.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-10)


def test_results(opened, fresh):
    for result, twin in zip(opened["results"], fresh["results"], strict=True):
        assert (type(result), result.mean.dtype) == (type(twin), twin.mean.dtype)
        assert_equal_results(result, twin, 2e-4 if twin.mean.dtype == "float32" else 1e-10)
    # The last is the iterated smoother's.
    assert (result.iterations, result.converged) == (3, False)
    assert_allclose(result.initial.cov, twin.initial.cov, atol=1e-10)
    assert_allclose(result.sample(4000, 0).std(axis=0), twin.std, rtol=5 / np.sqrt(8000))


def test_an_error_keeps_its_place(fresh):
    with pytest.raises(ss.InputError) as caught:
        ss.filter(fresh["model"], [Y, Y * [[1], [1], [np.inf]]], inputs=INPUTS)
    error = PublicOnly(io.BytesIO(pickle.dumps(caught.value))).load()
    assert (str(error), error.track, error.row) == (str(caught.value), 1, 2)


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("sqrtslr._stored.FORMAT", FORMAT + 1)
        stored = pickle.dumps(ss.rules.Taylor())
    with pytest.raises(ss.InputError, match=f"format {FORMAT + 1}.*upgrade"):
        pickle.loads(stored)
