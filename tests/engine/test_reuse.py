"""A binding serves new values of its inputs, and nothing else."""

import gc
import weakref
from functools import partial

import numba
import numpy as np
import pytest
from drivers import assert_equal_results

import sqrtslr as ss
from sqrtslr._engine import binding

PRIOR = ss.Gaussian([3.0, -1.5], cov=[[2, 0.4], [0.4, 1]])


def glide(x, dt, drag=0.0):
    return x[0] + dt * x[1], x[1] - dt * drag * np.sin(x[0])


TRANSITIONS = {
    "ready": partial(ss.models.constant_velocity, 0.7, "dt", dimensions=1),
    "equation": partial(ss.models.linear_sde, [[0, 1], [-0.3, -0.1]], [0, 0.7], "dt"),
    "python": partial(ss.Conditional, glide, std=0.3),
    "numba": partial(ss.Conditional, numba.njit(glide), std=0.3),
}


@pytest.fixture(params=TRANSITIONS)
def make(request):
    return lambda: ss.Model(PRIOR, TRANSITIONS[request.param](), ss.Conditional("H", std="noise"))


@pytest.fixture
def bindings(monkeypatch):
    """The places that have been bound."""
    places, bind = [], binding._bind

    def counted(parts, sites, site, size):
        places.append(site.label)
        return bind(parts, sites, site, size)

    monkeypatch.setattr(binding, "_bind", counted)
    return places


def series(seed, rows):
    rng = np.random.default_rng(seed)
    inputs = {
        "dt": rng.uniform(0.1, 1, rows),
        "H": rng.normal(1, 0.3, (rows, 1, 2)),
        "noise": rng.uniform(0.5, 1),
    }
    return rng.normal(3, 1, rows), inputs


def test_new_values_and_lengths_need_no_new_binding(make, bindings, dtype):
    model, runs = make(), [series(0, 5), series(1, 5), series(2, 9)]
    results = [ss.smooth(model, y, inputs=inputs, dtype=dtype) for y, inputs in runs]
    assert bindings == ["the transition", "the observation"]
    for result, (y, inputs) in zip(results, runs, strict=True):
        assert_equal_results(result, ss.smooth(make(), y, inputs=inputs, dtype=dtype), 0)


@pytest.mark.parametrize(
    "change",
    [
        {"dt": 0.4},
        {"dt": np.arange(1, 6)},
        {"dt": np.arange(1, 6, dtype="float32") / 4},
        {"dt": np.arange(1, 6) * np.timedelta64(300, "ms")},
        {"dt": np.linspace(0.1, 1, 10)[::-2]},
        {"H": ss.Constant([[0.7, 0.2]])},
        {"H": np.linspace(0, 1, 10).reshape(2, 5).T},
        {"noise": np.linspace(0.5, 2, 5)},
    ],
)
def test_inputs_of_another_form_are_read_afresh(make, change):
    model, (y, inputs) = make(), series(0, 5)
    for given in (inputs, inputs | change, inputs):
        assert_equal_results(
            ss.filter(model, y, inputs=given), ss.filter(make(), y, inputs=given), 0
        )


def test_a_reused_binding_still_refuses_and_names_the_new_values(make):
    model, (y, inputs) = make(), series(0, 5)
    ss.filter(model, y, inputs=inputs)
    with pytest.raises(ss.InputError, match=r"'noise'.*it has -2"):
        ss.filter(model, y, inputs=inputs | {"noise": -2.0})
    with pytest.raises(ss.InputError, match="'spare' is not used"):
        ss.filter(model, y, inputs=inputs | {"spare": 1.0})
    with pytest.raises(ss.InputError, match="have 4 rows"):
        ss.filter(model, y[:4], inputs=inputs)


def test_a_model_keeps_no_input_alive(make):
    model, (y, inputs) = make(), series(0, 5)
    ss.filter(model, y, inputs=inputs)
    alive = [weakref.ref(inputs[name]) for name in ("dt", "H")]
    del inputs
    gc.collect()
    assert [reference() for reference in alive] == [None, None]


def test_a_constant_input_is_checked_as_any_other():
    model = ss.Model(PRIOR, ss.Conditional(1, chol="L"), ss.Conditional(1, std=1))
    run = partial(ss.smooth, model, [[2.0, 1.0], [3.5, -1.0]])
    with pytest.raises(ss.InputError, match="lower triangular"):
        run(inputs={"L": ss.Constant([[1, 0.5], [0, 2]])})
    flipped = run(inputs={"L": ss.Constant([[-1, 0], [-0.5, 2]])})
    assert_equal_results(flipped, run(inputs={"L": ss.Constant([[1, 0], [0.5, 2]])}), 1e-12)
