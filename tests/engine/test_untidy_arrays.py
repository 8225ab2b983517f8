"""Arrays in any container and layout give the clean array's result, or a clear error."""

import numpy as np
import pandas as pd
import pytest
from drivers import ESTIMATORS, assert_equal_results
from numpy.testing import assert_array_equal

import sqrtslr as ss

pytestmark = pytest.mark.filterwarnings("ignore:the matrix subclass:PendingDeprecationWarning")

# Small integers, which every container holds exactly.
Y = np.array([[1.0, 2], [0, 3], [4, 1], [2, 2], [5, 0]])
MEAN, COV = np.array([1.0, 0, 2]), np.array([[4.0, 1, 0], [1, 3, 1], [0, 1, 2]])
F, H = np.array([[1.0, 1, 0], [0, 1, 0], [0, 0, 1]]), np.array([[1.0, 0, 2], [0, 1, 1]])
MODEL = ss.Model(ss.Gaussian(MEAN, cov=COV), ss.Conditional(F, cov=COV), ss.Conditional(H, std=1))
WALK = ss.Model(ss.Gaussian(0, cov=1), ss.Conditional(1, cov=1), ss.Conditional(1, cov=1))


def unaligned(array):
    return np.frombuffer(b"." + array.tobytes(), offset=1).reshape(array.shape)


def in_records(array):
    records = np.zeros(array.shape, [("flag", "i1"), ("value", "f8")])
    records["value"] = array
    return records["value"]


LAYOUTS = {
    "list": np.ndarray.tolist,
    "tuple of rows": tuple,
    "int64": lambda a: a.astype(np.int64),
    "uint8": lambda a: a.astype(np.uint8),
    "float16": lambda a: a.astype(np.float16),
    "float32": lambda a: a.astype(np.float32),
    "long double": lambda a: a.astype(np.longdouble),
    "object": lambda a: a.astype(object),
    "strided": lambda a: np.repeat(a, 3, axis=-1)[..., ::3],
    "reversed": lambda a: np.flip(np.flip(a).copy()),
    "Fortran": np.asfortranarray,
    "read-only": lambda a: np.broadcast_to(a, a.shape),
    "swapped": lambda a: a.astype(a.dtype.newbyteorder()),
    "swapped float32": lambda a: a.astype(np.dtype("f4").newbyteorder()),
    "unaligned": unaligned,
    "record field": in_records,
    "masked": np.ma.array,
    "memoryview": memoryview,
    "matrix": lambda a: np.matrix(a) if a.ndim == 2 else a,
    "pandas": lambda a: {1: pd.Series, 2: pd.DataFrame}.get(a.ndim, np.array)(a),
    "nullable": lambda a: pd.DataFrame(a).astype("Int64") if a.ndim == 2 else a,
}


@pytest.fixture(params=ESTIMATORS)
def estimate(request, backend, dtype):
    def run(model, y, **options):
        return ESTIMATORS[request.param](model, y, backend=backend, dtype=dtype, **options)

    return run


def test_measurements_in_any_layout(estimate):
    for y in (Y, np.stack([Y + k for k in range(19)])):
        expected = estimate(MODEL, y)
        for layout in LAYOUTS.values():
            assert_equal_results(estimate(MODEL, layout(y)), expected)


def test_inputs_in_any_layout(estimate):
    model = ss.Model(MODEL.prior, ss.Conditional("F", cov="Q"), ss.Conditional("H", std="std"))
    shared = {"F": [F] * 5, "Q": [COV * k for k in range(5)], "H": [H] * 5, "std": Y + 1}
    shared = {name: np.array(value) for name, value in shared.items()}
    own = {
        name: np.stack([value * (1 + k % 2) for k in range(9)]) for name, value in shared.items()
    }
    own["F"] = np.stack([shared["F"]] * 9)
    for y, inputs in ((Y, shared), (np.stack([Y] * 9), own)):
        expected = estimate(model, y, inputs=inputs)
        for layout in LAYOUTS.values():
            untidy = {name: layout(value) for name, value in inputs.items()}
            assert_equal_results(estimate(model, y, inputs=untidy), expected, 1e-5)


@pytest.mark.parametrize("name", LAYOUTS)
def test_constants_results_and_online_measurements_in_any_layout(name, backend):
    layout, options = LAYOUTS[name], {"backend": backend, "dtype": "float64"}
    model = ss.Model(
        ss.Gaussian(layout(MEAN), cov=layout(COV)) if name != "matrix" else MODEL.prior,
        ss.Conditional(layout(F), cov=lambda x: layout(COV)),
        ss.Conditional(layout(H), std=layout(np.ones(2))),
    )
    expected = ss.filter(MODEL, Y, **options)
    assert_equal_results(ss.filter(model, Y, **options), expected, 1e-12)
    online = ss.Filter(model, **options)
    for row in Y:
        online.predict()
        online.update(layout(row))
    assert online.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-12)


@pytest.mark.parametrize("column", [lambda a: a[:, None], lambda a: np.matrix(a).T])
def test_columns(column, estimate, tol):
    model = ss.Model(
        ss.Gaussian(column(MEAN), cov=COV),
        ss.Conditional(lambda x: column(F @ x), cov=COV),
        ss.Conditional(lambda x: column(H @ x), std=column(np.ones(2))),
    )
    for y in (Y, np.stack([Y] * 3)):
        assert_equal_results(estimate(model, y), estimate(MODEL, y), tol)


def test_one_component_needs_no_axis(estimate):
    expected = estimate(WALK, Y[:, :1])
    for y in (Y[:, 0], Y[:, 0].tolist(), pd.Series(Y[:, 0]), range(0)):
        assert_equal_results(estimate(WALK, y), expected if len(y) else estimate(WALK, Y[:0, :1]))


@pytest.mark.parametrize("tracks", [(), (0,), (1,), (2,)])
@pytest.mark.parametrize("steps", [0, 1, 2])
def test_short_series_and_small_batches(steps, tracks, backend, dtype, tol):
    y = np.broadcast_to(Y[:steps], (*tracks, steps, 2))
    whole = ss.filter(MODEL, Y)
    total = np.full(tracks, ss.log_likelihood(MODEL, Y[:steps]) if steps else 0)
    for name, run in ESTIMATORS.items():
        result = run(MODEL, y, backend=backend, dtype=dtype)
        assert np.shape(result.log_likelihood) == tracks
        np.testing.assert_allclose(result.log_likelihood, total, rtol=tol)
        if name != "likelihood":
            assert result.mean.shape == result.std.shape == (*tracks, steps, 3)
            assert result.cov.shape == (*tracks, steps, 3, 3)
            assert result.to_frame().shape == (result.nis.size, 6)
            if result.mean.size:
                assert np.abs(result.mean[..., -1, :] - whole.mean[steps - 1]).max() < 10 * tol
        if name in ("smooth", "iterated"):
            assert result.sample(4, 0).shape == (4, *tracks, steps, 3)
    states, drawn = ss.simulate(MODEL, steps, size=tracks[0] if tracks else None, dtype=dtype)
    assert (states.shape, drawn.shape) == ((*tracks, steps, 3), y.shape)


def test_the_callers_arrays_are_neither_written_nor_kept(estimate):
    given = [a.copy() for a in (MEAN, COV, F, H, Y, Y + 1)]
    mean, cov, f, h, y, std = given
    model = ss.Model(
        ss.Gaussian(mean, cov=cov), ss.Conditional(f, cov=cov), ss.Conditional(h, std="std")
    )
    result = estimate(model, y, inputs={"std": std})
    for array, original in zip(given, (MEAN, COV, F, H, Y, Y + 1), strict=True):
        assert_array_equal(array, original)
        assert array.flags.writeable
        array[...] = np.nan
    assert_equal_results(estimate(model, Y, inputs={"std": Y + 1}), result)


def test_precision_follows_y_and_the_prior():
    single = ss.Model(ss.Gaussian(MEAN.astype("f4"), cov=COV), MODEL.transition, MODEL.observation)
    assert ss.filter(single, Y.astype("f4")).mean.dtype == "float32"
    assert ss.filter(single, Y).mean.dtype == ss.filter(MODEL, Y.astype("f4")).mean.dtype == "f8"


def test_a_frame_keeps_its_index():
    y = pd.DataFrame(Y, pd.date_range("2020-01-01", periods=5))
    result = ss.smooth(MODEL, y)
    frame = result.to_frame(["a", "b", "c"])
    assert frame.index.equals(y.index)
    assert_array_equal(frame[["b", "c_std"]], np.c_[result.mean[:, 1], result.std[:, 2]])


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (Y.T, r"y must have shape \(T, 2\).*got \(2, 5\).*transposed"),
        (Y.T[None], r"got \(1, 2, 5\).*transposed"),
        (Y[:, :1], r"y must have shape \(T, 2\).*got \(5, 1\)"),
        (Y[0], r"y must have shape \(T, 2\).*got \(2,\)"),
        (Y[None, None], r"y must have shape.*got \(1, 1, 5, 2\)"),
        (1.0, r"y must have shape.*got \(\)"),
        ([[1, 2], [3]], "y must be rectangular"),
        (Y + 0j, "y must hold real numbers, got complex"),
        (Y.astype(str), "y must hold real numbers, got text"),
        (pd.DataFrame({"a": [1.0], "b": ["2"]}), "y must hold real numbers, got str"),
        (Y.astype("i8").astype("M8[s]"), "y must hold real numbers, got dates"),
        (np.where(Y == 4, -np.inf, Y), "y must be finite.*component 0 at row 2 is infinite"),
        ([Y] * 10 + [np.where(Y == 3, np.inf, Y)], "component 1 at row 1 of track 10 is infinite"),
    ],
)
def test_bad_measurements(y, message, backend, dtype):
    for run in ESTIMATORS.values():
        with pytest.raises(ss.InputError, match=message):
            run(MODEL, y, backend=backend, dtype=dtype)


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.filterwarnings("ignore::sqrtslr.PrecisionWarning")  # 1e39 ± 1 is lost in float64 too
def test_values_too_large_for_float32(name):
    prior, move, sense = WALK.prior, WALK.transition, WALK.observation
    for model, y, inputs, culprit in [
        (WALK, [1e39], None, "y must"),
        (ss.Model(ss.Gaussian(1e39, std=1), move, sense), [0], None, "prior's mean"),
        (ss.Model(ss.Gaussian(0, std=1e39), move, sense), [0], None, "prior's spread"),
        (ss.Model(prior, ss.Conditional(1e39, std=1), sense), [0], None, "transition's mean"),
        (ss.Model(prior, move, ss.Conditional(1, std=1e39)), [0], None, "observation's std"),
        (ss.Model(prior, move, ss.Conditional(1, std="s")), [0], {"s": 1e39}, "input 's'"),
    ]:
        with pytest.raises(ss.InputError, match=f"{culprit}.*float32"):
            ESTIMATORS[name](model, y, inputs=inputs, dtype="float32")
        assert np.isfinite(ESTIMATORS[name](model, y, inputs=inputs).log_likelihood)
