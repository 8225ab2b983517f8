"""Pickles name only what is public, and those of earlier releases still open."""

import copy
import io
import pickle
import re
import warnings
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from drivers import assert_equal_results
from numpy.testing import assert_allclose, assert_array_equal
from stored import make_more
from stored.make import INPUTS, Y, objects

import sqrtslr as ss
from sqrtslr._base.stored import FORMAT

STORED = Path(__file__).parents[1] / "stored"
PUBLIC = {module.__name__: module for module in (ss, ss.models, ss.rules, ss.diagnostics, ss.plot)}


class PublicOnly(pickle.Unpickler):
    """Needs no more of sqrtslr than its public names, and notes which it was asked for."""

    def __init__(self, file):
        super().__init__(file)
        self.named = set()

    def find_class(self, module, name):
        # Once Dask is imported, tblib has a hand in pickling every exception.
        package = module.partition(".")[0]
        if package not in ("numpy", "tblib") and (module, name) != ("builtins", "str"):
            assert name in PUBLIC[module].__all__
            self.named.add(getattr(PUBLIC[module], name))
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


# The files of each format must exist; any others that make_more.py has written join them.
MORE = {f"format{k}_more.pickle" for k in range(1, FORMAT + 1)}
MORE |= {path.name for path in STORED.glob("format*_more*.pickle")}


@pytest.fixture(scope="module")
def twins():
    return make_more.objects()


@pytest.fixture(params=["today", *sorted(MORE)])
def more(request, twins):
    today = request.param == "today"
    stored = pickle.dumps(twins) if today else (STORED / request.param).read_bytes()
    return PublicOnly(io.BytesIO(stored)).load()


def pairs(more, twins, group):
    """Each stored object with its twin. An earlier file lacks the kinds that came later."""
    assert more[group]
    for name, stored in more[group].items():
        assert type(stored) is type(twins[group][name]), name
        yield name, stored, twins[group][name]


def test_every_public_kind_is_stored():
    named = set()
    for path in STORED.glob("*.pickle"):
        reader = PublicOnly(io.BytesIO(path.read_bytes()))
        reader.load()
        named |= reader.named
    public = [getattr(module, name) for module in PUBLIC.values() for name in module.__all__]
    # A ready model is stored as the call that made it, so its function is a kind too.
    kinds = {each for each in public if isinstance(each, type)}
    kinds |= {getattr(ss.models, name) for name in ss.models.__all__}
    # The one holds an address, which cannot be pickled, and the other is only a base.
    assert kinds - named == {ss.CFunction, ss.rules.Rule}


def test_ready_models_and_other_conditionals(more, twins):
    for name, (stored, takes), (twin, _) in pairs(more, twins, "conditionals"):
        about = ss.Gaussian(np.linspace(0.2, 1, 5 if name.startswith("turn") else 6), std=0.3)
        inputs = {key: make_more.INPUTS[key] for key in takes}
        fit, expected = (ss.regress(each, about, inputs=inputs) for each in (stored, twin))
        assert_allclose(np.c_[*fit], np.c_[*expected], rtol=0, atol=1e-12, err_msg=name)
        assert repr(stored) == repr(twin)


def test_marks_and_a_batch_of_priors(more, twins):
    for _, stored, twin in pairs(more, twins, "marks"):
        result = ss.filter(more["batch model"], make_more.BATCH, inputs={"dt": stored})
        expected = ss.filter(twins["batch model"], make_more.BATCH, inputs={"dt": twin})
        assert_equal_results(result, expected, 1e-12)


def test_batch_results(more, twins):
    for name, stored, twin in pairs(more, twins, "batches"):
        assert_equal_results(stored, twin, 1e-10)
        assert_allclose(stored.cov, twin.cov, atol=1e-10)
        assert stored.failed.tolist() == [False, False, True]
        assert np.argwhere(stored.rejected).tolist() == [[1, 2]]
        if name != "filter":
            assert_allclose(stored.initial.cov, twin.initial.cov, atol=1e-10)
            assert_allclose(stored.sample(3, rng=0), twin.sample(3, rng=0), atol=1e-10)
        if name == "iterated":
            assert_array_equal(stored.iterations, twin.iterations)
            assert_array_equal(stored.converged, twin.converged)


TABLE_TOTALS = [-31.187595639314157, -7.819270802107386]
TURNING_TOTALS = [[30.37664629235458, 30.37664629235458], 30.376648354547104, 30.40791893774395]


def with_released_likelihood(twin, total):
    """A sensor with dof had a cruder likelihood, which a stored result keeps."""
    other = copy.copy(twin)
    vars(other)["log_likelihood"] = np.reshape(total, np.shape(twin.log_likelihood))
    return other


def test_tables_and_heavy_tails(twins):
    files = [(STORED / f"format{k}_more.pickle").read_bytes() for k in range(3, FORMAT + 1)]
    for version, data in enumerate([*files, pickle.dumps(twins)], 3):
        stored, twin = PublicOnly(io.BytesIO(data)).load()["tables"], twins["tables"]
        for name in "table", "table at":
            assert stored[name].tracks == ["a", "b"]
            result = ss.smooth(stored["model"], stored[name])
            assert_equal_results(result, ss.smooth(twin["model"], twin[name]), 1e-10)
        result, expected = stored["result"], twin["result"]
        if version < 7:
            expected = with_released_likelihood(expected, TABLE_TOTALS)
        assert_equal_results(result, expected, 1e-10)
        assert result.weights[5, 0] < 1e-3
        assert_allclose(result.sample(2, rng=0), expected.sample(2, rng=0), atol=1e-10)
        assert_array_equal(result.to_frame()["when"], expected.to_frame()["when"])
        assert_allclose(stored["nis"].average().values, twin["nis"].average().values)
        assert_allclose(stored["update"].weights, twin["update"].weights)
        assert stored["update"].weights[0] < 0.01


@pytest.fixture(params=["today", *range(4, FORMAT + 1)])
def turning(request, twins):
    path = STORED / f"format{request.param}_more.pickle"
    stored = pickle.dumps(twins) if request.param == "today" else path.read_bytes()
    return PublicOnly(io.BytesIO(stored)).load()["rotations"]


def test_results_with_rotations(turning, twins, request):
    both = list(zip(turning["results"], twins["rotations"]["results"], strict=True))
    if (version := request.node.callspec.params["turning"]) in range(7):
        both = [
            (each, with_released_likelihood(twin, TURNING_TOTALS[k]))
            for k, (each, twin) in enumerate(both)
        ]
    if version == 7:
        both[2] = both[2][0], with_released_likelihood(both[2][1], 30.151164832421603)
    if version == 4:
        both.pop()  # The next test has it.
    for result, twin in both:
        assert (type(result), result.rotations) == (type(twin), (0,))
        assert_equal_results(result, twin, 2e-4 if twin.mean.dtype == "float32" else 1e-10)
    for result, twin in both[1:]:
        assert result.initial.rotations == (0,)
        assert_allclose(result.initial.mean, twin.initial.mean, atol=1e-10)
        assert_allclose(result.sample(3, rng=0), twin.sample(3, rng=0), atol=1e-10)


def test_an_iterated_result_with_rotations_of_format_4():
    """Its three passes took another way than today's, so these are that release's own numbers."""
    with (STORED / "format4_more.pickle").open("rb") as file:
        result = PublicOnly(file).load()["rotations"]["results"][2]
    assert (type(result), result.rotations, result.initial.rotations) == (
        ss.IteratedResult,
        (0,),
        (0,),
    )
    for found, released in (
        (result.mean[1], [0.068183708616, -0.045845099465, 0.779943826084]),
        (result.std[1], [0.041858144621, 0.044152443377, 0.048749530606]),
        (result.initial.mean, [-0.008413922239, -0.008700664624, 0.001988266317]),
        (result.sample(1, rng=0)[0, 1], [0.035036370932, -0.065087743546, 0.760716792939]),
        (result.cross_cov[2, 0], [0.001044061118, 0.000766600168, 0.000211518029]),
    ):
        assert_allclose(found[:3], released, rtol=0, atol=1e-11)
    assert result.log_likelihood == pytest.approx(30.40804915465317, abs=1e-12)


@pytest.mark.parametrize("version", range(5, FORMAT + 1))
def test_gates_traces_and_blind_axes(version, twins):
    with (STORED / f"format{version}_more.pickle").open("rb") as file:
        stored = PublicOnly(file).load()["since format 5"]
    gated, blind = twins["since format 5"]["results"]
    for result in stored["results"][0], ss.smooth(stored["gated"], make_more.WILD):
        assert_equal_results(result, gated, 1e-10)
        assert result.weights.tolist() == [[1, 0], [0, 1], [1, 1]]
    assert_allclose(stored["results"][1].sample(2, rng=0), blind.sample(2, rng=0), atol=1e-10)
    online = stored["online"]
    online.predict()
    online.update(make_more.SIGHTS[3, :3])
    assert_allclose(online.smooth().chol, blind.chol, atol=1e-10)


@pytest.mark.parametrize("version", range(7, FORMAT + 1))
def test_counts_jumps_and_named_parameters(version, twins):
    with (STORED / f"format{version}_more.pickle").open("rb") as file:
        stored, twin = PublicOnly(file).load()["since format 7"], twins["since format 7"]
    for result in stored["result"], ss.iterated_smooth(stored["counter"], make_more.COUNTS):
        assert_equal_results(result, twin["result"], 1e-10)
    for k, inputs in enumerate([{}, {"u": 0.7}]):
        prior = twin["counter"].prior
        fits = [ss.regress(each["equations"][k], prior, inputs=inputs) for each in (stored, twin)]
        assert_allclose(np.c_[*fits[0]], np.c_[*fits[1]], 1e-12)
    np.testing.assert_equal(stored["likelihood"].__reduce__(), twin["likelihood"].__reduce__())
    assert_allclose(stored["fit"].params["stds"], twin["fit"].params["stds"], rtol=0, atol=2e-4)
    assert_allclose(stored["fit"].std["stds"], twin["fit"].std["stds"], rtol=2e-3)


def test_a_model_and_a_filter_with_rotations(turning, twins):
    expected, online = twins["rotations"]["results"][1], turning["online"]
    result = ss.smooth(turning["model"], make_more.SIGHTS, inputs=make_more.TURNS)
    assert_equal_results(result, expected, 1e-10)
    online.predict(gyro=make_more.TURNS["gyro"][3])
    online.update(make_more.SIGHTS[3])
    assert online.state.rotations == (0,)
    assert_allclose(online.smooth().mean, expected.mean, atol=1e-10)
    assert_allclose(online.smooth().chol, expected.chol, atol=1e-10)


def test_conditionals_with_rotations(turning, twins):
    for name, *both in pairs(turning, twins["rotations"], "conditionals"):
        fit, expected = (ss.regress(each, about, inputs=inputs) for each, about, inputs in both)
        assert (fit.rotations, fit.about.rotations) == (expected.rotations, (0,))
        for got, wanted in zip(fit, expected, strict=True):
            assert_allclose(got, wanted, rtol=0, atol=1e-10, err_msg=name)


@pytest.mark.parametrize("version", range(4, FORMAT + 1))
def test_a_model_with_modes(version):
    with (STORED / f"format{version}_more.pickle").open("rb") as file:
        stored = PublicOnly(file).load()["modes"]
    for result, estimator in zip(stored["results"], (ss.filter, ss.smooth), strict=True):
        for model in stored["model"], make_more.modes()["model"]:
            expected = estimator(model, make_more.LEVELS[:4])
            assert_equal_results(result, expected, 1e-10)
            assert_allclose(result.modes, expected.modes, atol=1e-10)
    online = stored["online"]
    online.update(make_more.LEVELS[3])
    assert_allclose(online.modes, expected.modes[-1], atol=1e-10)
    assert_allclose(online.state.mean, expected.mean[-1], atol=1e-10)


def test_fits(more, twins):
    for name, stored, twin in pairs(more, twins, "fits"):
        assert (stored.converged, *stored.at_bound) == (twin.converged, *twin.at_bound)
        assert stored.converged == (name != "unfinished")
        assert stored.evaluations > 0
        assert repr(stored).endswith(f"converged: {stored.message}>")
        for model in stored.model, make_more.level(stored.params):
            total = ss.log_likelihood(model, make_more.LEVELS)
            assert total == pytest.approx(stored.log_likelihood, abs=1e-10)
        with nullcontext() if name == "free" else pytest.warns(RuntimeWarning, match="standard"):
            std, expected = stored.std, twin.std
        # Each search stops within 0.001 standard errors of the maximum, and these are below 0.1.
        assert_allclose(stored.params, twin.params, rtol=0, atol=2e-4)
        assert_allclose(std, expected, rtol=2e-3)


def test_statistics(more, twins):
    for _, stored, twin in pairs(more, twins, "statistics"):
        assert (stored.name, stored.level, repr(stored)) == (twin.name, twin.level, repr(twin))
        for got, wanted in (stored, twin), (stored.average(), twin.average()):
            for field in "values", "dof", "count", "lower", "upper", "coverage":
                assert_allclose(getattr(got, field), getattr(wanted, field), 1e-10, err_msg=field)


def test_errors(more, twins):
    assert {"InputError", "LimitError", "ModelError", "NumericalError"} <= set(more["errors"])
    for name, (error, message), (twin, _) in pairs(more, twins, "errors"):
        with pytest.raises(getattr(ss, name), match=f"^{re.escape(message)}$"):
            raise error
        place = (None, None) if name == "LimitError" else (1, 2)
        assert (error.track, error.row) == (twin.track, twin.row) == place


def test_warnings(more, twins):
    for name, stored, twin in pairs(more, twins, "warnings"):
        with pytest.warns(getattr(ss, name), match=f"^{twin}$"):
            warnings.warn(stored, stacklevel=1)


@pytest.mark.parametrize("version", range(7, FORMAT + 1))
def test_systems(version, twins):
    with (STORED / f"format{version}_more.pickle").open("rb") as file:
        stored, twin = PublicOnly(file).load()["systems"], twins["systems"]
    for result in stored["result"], ss.smooth(stored["model"], stored["log"]):
        assert_equal_results(result, twin["result"], 1e-10)
    assert ss.diagnostics.nis(stored["result"], sensor="beacon").dof.tolist() == [0, 1, 0]
    stored["late"].push(0.4, 5.1, "beacon")
    assert_allclose(stored["late"].state.mean, twin["result"].mean[-1])
    assert_allclose(stored["grown"].state.cov, twin["grown"].state.cov, atol=1e-12)
    for scores in stored["scores"], stored["bank"].preview([5.1, 4], "beacon"):
        assert_allclose(scores.innovation, twin["scores"].innovation)
        assert_allclose(scores.nis, twin["scores"].nis)
    stored["bank"].add(stored["model"].prior)
    assert stored["bank"].ids.tolist() == [0, 2, 3]


def test_an_error_keeps_its_place(fresh):
    with pytest.raises(ss.InputError) as caught:
        ss.filter(fresh["model"], [Y, Y * [[1], [1], [np.inf]]], inputs=INPUTS)
    error = PublicOnly(io.BytesIO(pickle.dumps(caught.value))).load()
    assert (str(error), error.track, error.row) == (str(caught.value), 1, 2)


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("sqrtslr._base.stored.FORMAT", FORMAT + 1)
        stored = pickle.dumps(ss.rules.Taylor())
    with pytest.raises(ss.InputError, match=f"format {FORMAT + 1}.*upgrade"):
        pickle.loads(stored)
