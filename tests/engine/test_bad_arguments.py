"""Whatever an argument is, the call succeeds or raises one of the package's errors."""

import contextlib
import ctypes
import tracemalloc

import numpy as np
import pytest

import sqrtslr as ss

STEP, PRIOR, Y = ss.Conditional(1, std=1), ss.Gaussian([0, 0], std=1), np.ones((3, 2))
MODEL = ss.Model(PRIOR, ss.Conditional(np.sin, std=1), STEP)
INT, REALS = ctypes.c_int, ctypes.POINTER(ctypes.c_double)
POINTER = ctypes.CFUNCTYPE(INT, INT, INT, INT, REALS, ctypes.c_void_p, REALS, ctypes.c_void_p)(min)
JUNK = [
    *(None, "abc", -1, 0, True, 1.5, np.nan, np.inf, 1j, 1e300, 10**400, object(), slice(1)),
    *([], [[]], [1, [2]], [None, None], [1e300, 1e300], {1: 2}, {1}, np.ma.masked),
    *(np.zeros((2, 2, 2, 2)), np.zeros((0, 2)), np.zeros(2, "m8[s]"), np.zeros(2, "f8,f8")),
]
OPTIONS = {"inputs": None, "rule": None, "dtype": None, "backend": "auto"}
SERIES = {"model": MODEL, "y": Y, "workers": 1, "update_iterations": 1, "gate": None, **OPTIONS}


def moving(mean=np.sin, rule=None, inputs=None, **keywords):
    model = ss.Model(PRIOR, ss.Conditional(mean, **keywords), STEP)
    return ss.filter(model, Y, rule=rule, inputs=inputs)


def online(std, y, observation):
    live = ss.Filter(ss.Model(PRIOR, ss.Conditional(1, std="std"), STEP))
    for value in (1.0, 1, std):
        live.predict(std=value)
    live.update(None, observation)
    live.update(y, observation)


CALLS = {
    "filter": (ss.filter, {**SERIES, "on_error": "raise"}),
    "iterated": (ss.iterated_smooth, {**SERIES, "tol": 0, "damping": False, "init": None}),
    "simulate": (ss.simulate, {"model": MODEL, "steps": 2, "size": None, "rng": 0, "dtype": None}),
    "invert": (ss.invert, {"conditional": STEP, "gaussian": PRIOR, **OPTIONS}),
    "Filter": (ss.Filter, {"model": MODEL, "rule": None, "gate": None, "lag": 0}),
    "online": (online, {"std": 1.0, "y": Y[0], "observation": None}),
    "Model": (ss.Model, {"prior": PRIOR, "transition": STEP, "observation": STEP}),
    "Affine": (ss.Affine, {"slope": 1, "offset": 0, "chol": 1, "angles": ()}),
    "Conditional": (moving, {"std": 1, "angles": (), "vectorized": False, "jacobian": None}),
    "results": (
        lambda mean, cov: moving(lambda x: mean, cov=lambda x: cov),
        {"mean": Y[0], "cov": 1},
    ),
    "inputs": (
        lambda **inputs: moving("F", chol="L", inputs=inputs),
        {"F": [np.eye(2)] * 3, "L": [np.eye(2)] * 3},
    ),
    "CFunction": (ss.CFunction, {"function": POINTER, "inputs": (), "shape": None, "data": None}),
    "Unscented": (ss.rules.Unscented, {"alpha": 1, "beta": 0, "kappa": 0}),
    "GaussHermite": (ss.rules.GaussHermite, {"order": 3}),
    "Cubature": (ss.rules.Cubature, {"nodes": [-1, 1], "weights": [0.5, 0.5]}),
    "sample": (ss.smooth(MODEL, Y).sample, {"size": 1, "rng": 0}),
    "to_frame": (ss.smooth(MODEL, Y).to_frame, {"names": None}),
}
for form in ("cov", "std", "chol", "factor"):
    CALLS[f"Gaussian {form}"] = ss.Gaussian, {"mean": [0, 0], form: 1}
    CALLS[f"Conditional {form}"] = moving, {"mean": 1, form: 1}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.filterwarnings("ignore::sqrtslr.PrecisionWarning")  # which a gain of 1e300 earns
def test_no_other_error_escapes(name):
    function, valid = CALLS[name]
    function(**valid)
    escaped = []
    for argument in valid:
        for junk in JUNK:
            try:
                with contextlib.suppress(ss.InputError, ss.ModelError, ss.NumericalError):
                    function(**{**valid, argument: junk})
            except Exception as error:
                escaped.append(f"{argument}={junk!r:.20}: {error!r:.80}")
    assert not escaped, "\n".join(escaped)


@pytest.mark.parametrize("rows", [3, 0])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("rule", "unscented"),
        ("dtype", "float16"),
        ("backend", "gpu"),
        ("workers", -1),
        ("update_iterations", 0),
        ("gate", 9.21),
        ("on_error", "ignore"),
        ("progress", "yes"),
        ("iterations", 2.5),
        ("tol", -1),
        ("damping", 0.5),
        ("init", PRIOR),
    ],
)
def test_a_bad_option_is_named(name, value, rows):
    with pytest.raises(ss.InputError, match=f"^{name} must"):
        ss.iterated_smooth(MODEL, Y[:rows], **{name: value})


WIDE = ss.Model(ss.Gaussian(np.zeros(20), std=1), ss.Conditional(np.sin, std=1), STEP)
FIFTH = ss.rules.GaussHermite(5)
TOO_LARGE = {
    "points": lambda: ss.smooth(WIDE, np.broadcast_to(0.0, (10**5, 20)), rule=FIFTH),
    "points online": lambda: ss.Filter(WIDE, rule=FIFTH),
    "points alone": lambda: ss.regress(WIDE.transition, WIDE.prior, rule=FIFTH),
    "order": lambda: ss.rules.GaussHermite(10**6),
    "state": lambda: ss.Gaussian(np.zeros(5000), std=1),
    "spread": lambda: ss.Gaussian(np.zeros(3), std=np.ones(5000)),
    "passes": lambda: ss.iterated_smooth(MODEL, Y, iterations=2**31),
    "updates": lambda: ss.filter(MODEL, Y, update_iterations=10**9),
    "steps": lambda: ss.simulate(MODEL, 2**62),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_limits_are_refused_before_any_allocation(name):
    tracemalloc.start()
    try:
        with pytest.raises(ss.InputError if name == "spread" else ss.LimitError):
            TOO_LARGE[name]()
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()
