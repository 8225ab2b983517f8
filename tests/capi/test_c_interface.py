"""Each function of the C interface's table, against the Python interface."""

import ctypes
import functools
import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from c_interface import (
    StatusError,
    Workspace,
    api,
    conditional,
    constant,
    constants,
    ffi,
    function,
    kept,
    pointer,
    struct,
    version_1,
)
from drivers import run_python
from problems import random_cov, with_gaps
from scipy.stats import chi2

import sqrtslr as ss

ROWS = 19  # more than one span of float64 lanes, and not a whole number of them
PRIOR = ss.Gaussian([3.0, 0.5, -0.2], cov=0.1 * random_cov(np.random.default_rng(0), 3))
PUSH = np.linspace(-0.1, 0.3, ROWS)
R = 0.1 * random_cov(np.random.default_rng(1), 2)
CORNERS = np.array([[i, j, k] for i in (-1.0, 1) for j in (-1, 1) for k in (-1, 1)])
RULES = {
    "SPHERICAL_RADIAL": (ss.rules.SphericalRadial(), {}),
    "UNSCENTED": (ss.rules.Unscented(0.9, 2, 1), {"alpha": 0.9, "beta": 2, "kappa": 1}),
    "CUBATURE": (
        ss.rules.GaussHermite(2),
        {"node_count": 8, "nodes": CORNERS, "weights": np.full(8, 1 / 8)},
    ),
    "TAYLOR": (ss.rules.Taylor(), {}),
}


@pytest.fixture(autouse=True)
def forget_arrays():
    yield
    kept.clear()


@pytest.fixture
def close(dtype):
    """Both interfaces run the same core, so they differ by a few roundings at most."""
    tol = {"float64": 1e-10, "float32": 1e-4}[dtype]
    return functools.partial(np.testing.assert_allclose, rtol=tol, atol=tol)


def raises(status):
    return pytest.raises(StatusError, match=f"^{status}$")


def move(x, push):
    return np.array([x[0] + 0.3 * x[1], 0.8 * x[1] + push, 0.7 * x[2] + 0.2 * np.sin(x[0])])


def move_slope(x, push):
    return np.array([[1, 0.3, 0], [0, 0.8, 0], [0.2 * np.cos(x[0]), 0, 0.7]])


def move_std(x, push):
    return 0.1 + 0.05 * np.cos(x) ** 2


def see(x):
    return np.array([np.arctan2(np.sin(x[0]), np.cos(x[0])), x[2] + 0.2 * x[1] ** 2])


def see_slope(x):
    return np.array([[1, 0, 0], [0, 0.4 * x[1], 1]])


def python_model(predict_first=True):
    return ss.Model(
        PRIOR,
        ss.Conditional(move, std=move_std, angles=[0], jacobian=move_slope),
        ss.Conditional(see, cov=R, angles=[0], jacobian=see_slope),
        predict_first=predict_first,
    )


def c_model(real="double"):
    f, std, slope = (function(g, real, input_count=1) for g in (move, move_std, move_slope))
    h, h_slope = function(see, real), function(see_slope, real)
    return (
        conditional(3, 3, f, "STD", std, [0], [1], jacobian=slope),
        conditional(3, 2, h, "COV", constant(R), [0], jacobian=h_slope),
    )


def walk(**changes):
    fields = {"n": 2, "size": 2, "mean": constant(np.eye(2))}
    return conditional(**fields | {"form": "STD", "noise": constant([1, 1])} | changes)


@pytest.fixture(scope="module")
def y():
    return with_gaps(ss.simulate(python_model(), ROWS, inputs={"push": PUSH}, rng=3)[1], 4)


def assert_series(close, workspace, arrays, expected):
    for name in "mean", "chol", "innovations", "nis", "rejected":
        close(arrays[name], getattr(expected, name), err_msg=name)
    close(workspace.report.log_likelihood, expected.log_likelihood)
    if isinstance(expected, ss.SmoothResult):
        close(arrays["initial_mean"], expected.initial.mean)
        close(arrays["initial_chol"], expected.initial.chol)


@pytest.mark.parametrize("rule", RULES)
def test_series(y, rule, dtype, backend, close):
    python_rule, fields = RULES[rule]
    real = "float" if dtype == "float32" else "double"
    w = Workspace(*c_model(real), dtype, backend, rule=rule, **fields)
    options = {"inputs": {"push": PUSH}, "rule": python_rule, "dtype": dtype, "backend": backend}
    for name, settings in ("filter", ()), ("smooth", ()), ("iterated_smooth", (3, 0, 0)):
        passes = {"iterations": 3, "tol": 0} if settings else {}
        expected = getattr(ss, name)(python_model(), y, **passes, **options)
        assert_series(
            close, w, w.run(name, PRIOR, y, *settings, transition_inputs=[PUSH]), expected
        )
    assert (w.report.iterations, w.report.converged) == (3, 0)


@pytest.mark.parametrize("dtype", ["float64"])
def test_one_workspace_serves_one_series_after_another(y, close):
    w = Workspace(*c_model())
    for rows, first, damping, shift in [
        (9, True, False, 0),
        (9, True, False, 0.1),
        (9, True, True, 0),
        (9, False, True, 0),
        (ROWS, False, True, 0),
        (1, False, True, 0),
    ]:
        push, seen = PUSH[:rows] + shift, y[:rows] + shift
        fields = {"transition_inputs": [push], "prior_at_first_row": not first}
        arrays = w.run("iterated_smooth", PRIOR, seen, 50, 1e-6, damping, **fields)
        expected = ss.iterated_smooth(
            python_model(first), seen, inputs={"push": push}, tol=1e-6, damping=damping
        )
        assert_series(close, w, arrays, expected)
        assert (w.report.iterations, w.report.converged) == (expected.iterations, 1)


@pytest.mark.parametrize("fused", [False, True])
def test_steps(y, fused, dtype, backend, close):
    y = y.copy()
    y[7] = 0.1, 30
    options = {"dtype": dtype, "backend": backend, "update_iterations": 2}
    expected = ss.filter(python_model(), y, inputs={"push": PUSH}, gate=0.999, **options)
    assert expected.rejected[7]
    w = Workspace(*c_model(), gate=chi2.ppf(0.999, [1, 2]), **options)
    mean, chol, total = w.array(PRIOR.mean), w.array(PRIOR.chol), 0
    for row in range(ROWS):
        if fused:
            w.call("step", [PUSH[row:]], None, mean, chol, w.array(y[row]))
        else:
            w.call("predict", [PUSH[row:]], mean, chol)
            w.call("update", None, mean, chol, w.array(y[row]))
        report = w.report
        total += report.log_likelihood
        close(mean, expected.mean[row])
        close(chol, expected.chol[row])
        close(report.nis, expected.nis[row])
        innovation = np.frombuffer(ffi.buffer(report.innovation, 2 * mean.itemsize), dtype)
        close(innovation, expected.innovations[row])
        assert report.rejected == expected.rejected[row]
    close(total, expected.log_likelihood)
    assert_series(close, w, w.run("filter", PRIOR, y, transition_inputs=[PUSH]), expected)


def test_regress_and_invert(dtype, backend, close):
    w = Workspace(None, c_model()[1], dtype, backend)
    observation, options = python_model().observation, {"dtype": dtype, "backend": backend}
    mean, chol = w.array(PRIOR.mean), w.array(PRIOR.chol)
    # An update's gaps must not linger.
    w.call("update", None, mean.copy(), chol.copy(), w.array([np.nan, 0]))

    value, slope, noise = (np.empty(shape, dtype) for shape in (2, (2, 3), (2, 2)))
    w.call("regress", None, mean, chol, value, slope, noise)
    expected = ss.regress(observation, PRIOR, **options)
    for got, wanted in zip((slope, value - slope @ mean, noise), expected, strict=True):
        close(got, wanted)

    y_chol, slope, noise = (np.empty(shape, dtype) for shape in ((2, 2), (3, 2), (3, 3)))
    w.call("invert", None, mean, chol, value, y_chol, slope, noise)
    marginal, reverse = ss.invert(observation, PRIOR, **options)
    close(value, marginal.mean)
    close(y_chol, marginal.chol)
    for got, wanted in zip((slope, mean - slope @ value, noise), reverse, strict=True):
        close(got, wanted)


@pytest.mark.parametrize("kind", ["CONSTANT", "INPUT", "INPUT_FUNCTION"])
@pytest.mark.parametrize(
    ("form", "keyword", "noise"),
    [
        ("STD", "std", [0.3, 0.5]),
        ("VARIANCE", "cov", [0.3, 0.5]),
        ("CHOL", "chol", [[-0.3, 0], [0.2, 0.4]]),
        ("FACTOR", "factor", [[0.3, 0.1, 0.2], [0.2, 0.4, -0.1]]),
        ("COV", "cov", [[0.3, 0.1], [0.1, 0.4]]),
    ],
)
def test_matrices_and_noises(y, kind, form, keyword, noise, dtype, close):
    F, H, offset = np.array([[0.9, 0.2], [-0.1, 0.8]]), np.array([[1, 0.5], [0, 2]]), np.ones(2)
    noise, prior = np.array(noise), ss.Gaussian([1.0, 2.0], std=1)
    scale = np.ones(ROWS) if kind == "CONSTANT" else np.linspace(0.5, 1, ROWS)
    inputs = [scale, np.multiply.outer(scale, F), np.multiply.outer(scale, noise)]
    terms = [
        {
            "CONSTANT": constant(base),
            "INPUT": {"kind": kind, "input": k},
            "INPUT_FUNCTION": function(lambda x, s, b=base: s * b, kind=kind, input_count=1),
        }[kind]
        for k, base in ((1, F), (2, noise))
    ]
    sizes = [1, 4, noise.size]
    transition = walk(mean=terms[0], form=form, noise=terms[1], inputs=sizes, noise_columns=3)
    w = Workspace(transition, walk(mean=constant(H), offset=offset), dtype)
    model = ss.Model(prior, ss.Conditional("F", **{keyword: "Q"}), ss.Affine(H, offset, std=1))
    expected = ss.filter(model, y, inputs={"F": inputs[1], "Q": inputs[2]}, dtype=dtype)
    assert_series(close, w, w.run("filter", prior, y, transition_inputs=inputs), expected)
    mean, chol = w.array(prior.mean), w.array(prior.chol)
    for row in range(ROWS):
        w.call("predict", [given[row:] for given in inputs], mean, chol)
        w.call("update", None, mean, chol, w.array(y[row]))
    close(mean, expected.mean[-1])
    close(chol, expected.chol[-1])


def test_open_copies_its_arguments():
    matrix, std = constant(2 * np.eye(2)), constant([3, 3])
    w = Workspace(walk(mean=matrix, noise=std), None)
    matrix["constant"][:] = std["constant"][:] = np.nan
    mean, chol = np.ones(2), 2 * np.eye(2)
    w.call("predict", None, mean, chol)
    np.testing.assert_allclose([mean, *chol], [[2, 2], [5, 0], [0, 5]])


def test_each_step_starts_from_the_callers_arrays():
    w = Workspace(walk(mean=constant(2 * np.eye(2)), noise=constant([0, 0])), walk())
    mean, chol = np.ones(2), np.eye(2)
    w.call("predict", None, mean, chol)
    with raises("BAD_MEASUREMENT"):  # after its prediction
        w.call("step", None, None, mean, chol, np.full(2, np.inf))
    w.call("predict", None, mean, chol)
    mean[1] = 1
    w.call("predict", None, mean, chol)
    chol[1, 1] = 1
    w.call("predict", None, mean, chol)
    np.testing.assert_allclose([mean, *chol], [[16, 4], [16, 0], [0, 2]])


def test_results_are_optional(y):
    w, prior = Workspace(walk(), walk()), ss.Gaussian([0, 0], std=1)
    full, total = w.run("smooth", prior, y), w.report.log_likelihood
    none = dict.fromkeys(set(full) - {"mean"})
    np.testing.assert_array_equal(w.run("smooth", prior, y, **none)["mean"], full["mean"])
    w.run("filter", prior, y, mean=None, **none)
    assert w.report.log_likelihood == pytest.approx(total, rel=1e-12)


@pytest.mark.parametrize("passes", [11, 12, 13, 14])
def test_the_gate_remembers_without_the_rejected_output(passes, dtype, backend, close):
    prior, y = ss.Gaussian(1, std=1), np.array([[5.8], [1.1], [3.5]])
    transition = conditional(1, 1, constant([1]), "STD", constant([0.5]))
    observation = conditional(1, 1, function(np.square), "STD", constant([0.3]))
    w = Workspace(transition, observation, dtype, backend, gate=chi2.ppf(0.99, [1]))

    def run(passes, **fields):
        return w.run("iterated_smooth", prior, y, passes, 0, 0, **fields)

    # Left free, the gate rejects row 1 in every third pass and takes it back in the next.
    assert [run(k)["rejected"][1] for k in range(6, 11)] == [True, False, False, True, False]
    full, total = run(passes), w.report.log_likelihood
    assert full["rejected"].tolist() == [False, passes >= 12, False]
    bare = run(passes, innovations=None, nis=None, rejected=None)
    for name in "mean", "chol", "initial_mean", "initial_chol":
        np.testing.assert_array_equal(bare[name], full[name], err_msg=name)
    assert w.report.log_likelihood == total
    model = ss.Model(prior, ss.Conditional(1, std=0.5), ss.Conditional(np.square, std=0.3))
    options = {"iterations": passes, "tol": 0, "gate": 0.99, "dtype": dtype, "backend": backend}
    close(bare["mean"], ss.iterated_smooth(model, y, **options).mean)


@pytest.mark.parametrize("scores", [{}, dict.fromkeys(["innovations", "nis", "rejected"])])
@pytest.mark.parametrize(
    ("name", "settings"), [("filter", ()), ("smooth", ()), ("iterated_smooth", (12, 0, 0))]
)
def test_rejected_in_a_row(name, settings, scores):
    w, prior = Workspace(walk(), walk(), gate=np.array([9.0, 12])), ss.Gaussian([0, 0], std=1)
    rows = {"x": [1e3, 1e3], ".": [0, 0], " ": [np.nan, np.nan], "/": [np.nan, 1e3]}
    # All are as long, so each series reuses the memory of the last, and must forget its count.
    for pattern, longest in [
        ("x.xxx.xx", 3),
        ("x.x.x.x.", 1),
        ("xxxxxxxx", 8),
        ("........", 0),
        (".x  x/. ", 3),  # a gap neither counts nor ends a run
        ("xx..xxxx", 4),
    ]:
        y = np.array([rows[mark] for mark in pattern])
        w.run(name, prior, y, *settings, **scores)
        assert w.report.rejected_in_a_row == longest, pattern
    w.call("update", None, np.zeros(2), np.eye(2), y[0])
    assert (w.report.rejected, w.report.rejected_in_a_row) == (1, 0)
    ungated = Workspace(walk(), walk())
    ungated.run(name, prior, y, *settings, **scores)
    assert ungated.report.rejected_in_a_row == 0


@pytest.mark.parametrize("which", ["transition", "observation", "options", "series"])
def test_struct_sizes_from_version_1_to_today(which):
    def run(**size):
        given = {key: {} for key in ("transition", "observation", "options", "series")}
        given[which] = size
        # Each struct's last field in version 1 is in use: input_sizes, gate and rejected.
        terms = {"noise": {"kind": "INPUT"}, "inputs": [2]}
        pair = (walk(**terms, **given[side]) for side in ("transition", "observation"))
        w = Workspace(*pair, gate=np.array([9.0, 12]), **given["options"])
        inputs = {f"{side}_inputs": [np.ones((3, 2))] for side in ("transition", "observation")}
        y = np.array([[1, 2], [1e3, 0], [2, 1]])
        return w.run("smooth", ss.Gaussian([0, 0], std=1), y, **inputs, **given["series"])

    name = "sqrtslr_" + (which if which in ("options", "series") else "conditional")
    least, most, expected = version_1.sizeof(name), ffi.sizeof(name), run()
    assert least <= most
    assert expected["rejected"].tolist() == [False, True, False]
    for size in range(least, most + 1):
        np.testing.assert_equal(run(struct_size=size), expected)
    for size in 0, least - 8, least - 1, most + 1, most + 8, 2 * sys.maxsize + 1:
        with raises("BAD_STRUCT_SIZE"):
            run(struct_size=size)


def test_workspaces_share_nothing_between_threads():
    prior, tracks = ss.Gaussian([0, 0], std=1), np.random.default_rng(0).normal(size=(4, 20000, 2))

    def smooth(y):
        return Workspace(walk(), walk()).run("smooth", prior, y)["mean"]

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(smooth, tracks)), list(map(smooth, tracks)))


@pytest.mark.parametrize(
    ("status", "changes"),
    [
        ("BAD_STRUCT_SIZE", lambda: {"struct_size": 0}),
        ("BAD_SIZE", lambda: {"n": 0}),
        ("BAD_SIZE", lambda: {"size": 5000}),
        ("BAD_SIZE", lambda: {"n": 1}),
        ("BAD_SIZE", lambda: {"inputs": [0]}),
        ("NULL_ARGUMENT", lambda: {"input_count": 1, "input_sizes": None}),
        ("BAD_MEAN", lambda: {"mean": {}}),
        ("BAD_MEAN", lambda: {"mean": {"kind": "STATE_FUNCTION"}}),
        ("BAD_MEAN", lambda: {"mean": constant([1, 0, 0, np.inf])}),
        ("BAD_MEAN", lambda: {"mean": {"kind": "INPUT"}, "inputs": [3]}),
        ("BAD_MEAN", lambda: {"mean": function(np.sin), "offset": np.ones(2)}),
        ("BAD_JACOBIAN", lambda: {"jacobian": function(np.diag)}),
        ("BAD_NOISE", lambda: {"form": 0}),
        ("BAD_NOISE", lambda: {"form": "FACTOR"}),
        ("BAD_NOISE", lambda: {"noise": {"kind": "CONSTANT"}}),
        ("BAD_NOISE", lambda: {"noise": {"kind": "INPUT", "input": 1}, "inputs": [2]}),
        ("NOT_LOWER", lambda: {"form": "CHOL", "noise": constant([1, 1, 0, 1])}),
        ("BAD_ANGLES", lambda: {"angles": [2]}),
        ("BAD_ANGLES", lambda: {"angles": [1, 1]}),
    ],
)
def test_bad_conditionals(status, changes):
    with raises(status):
        Workspace(walk(**changes()), walk())


@pytest.mark.parametrize(
    ("status", "options"),
    [
        ("BAD_STRUCT_SIZE", {"struct_size": 8}),
        ("BAD_OPTION", {"update_iterations": -1}),
        ("BAD_OPTION", {"gate": np.array([9, np.nan])}),
        ("BAD_RULE", {"rule": 17}),
        ("BAD_RULE", {"rule": "UNSCENTED"}),
        ("BAD_RULE", {"rule": "UNSCENTED", "alpha": 1, "beta": -1}),
        ("BAD_RULE", {"rule": "UNSCENTED", "alpha": 0.5}),  # with a noise of the state
        ("BAD_RULE", {"rule": "CUBATURE"}),
        ("BAD_RULE", {**RULES["CUBATURE"][1], "rule": "CUBATURE", "nodes": 2 * CORNERS}),
    ],
)
def test_bad_options(status, options):
    with raises(status):
        Workspace(*c_model(), **options)


def test_bad_calls(y):
    w, mean, chol = Workspace(*c_model()), PRIOR.mean.copy(), PRIOR.chol.copy()
    for state in (mean, chol.T.copy()), (mean, -chol), (mean * np.nan, chol):
        with raises("BAD_STATE"):
            w.call("predict", [PUSH], *state)
    for arguments in (None, mean, chol), ([None], mean, chol), ([PUSH], None, chol):
        with raises("NULL_ARGUMENT"):
            w.call("predict", *arguments)
    for status, fields in [
        ("BAD_SIZE", {"rows": 0}),
        ("NO_MEMORY", {"rows": sys.maxsize // 2}),
        ("BAD_STRUCT_SIZE", {"struct_size": 0}),
        *[("NULL_ARGUMENT", {name: None}) for name in ("y", "mean", "nis", "initial_chol")],
    ]:
        with raises(status):
            w.run("smooth", PRIOR, y, transition_inputs=[PUSH], **fields)
        assert (w.report.status, w.report.row) == (constants[status], -1)
    for settings in (0, 0.1, 0), (5, np.nan, 0):
        with raises("BAD_OPTION"):
            w.run("iterated_smooth", PRIOR, y, *settings, transition_inputs=[PUSH])
    w.run("smooth", PRIOR, y, transition_inputs=[PUSH])
    with raises("NO_CONDITIONAL"):
        Workspace(None, None)
    with raises("NO_CONDITIONAL"):
        Workspace(None, walk()).call("predict", None, mean, chol)
    assert api.predict(*[ffi.NULL] * 4) == constants["NULL_ARGUMENT"]
    api.close(ffi.NULL)


@pytest.mark.parametrize(
    ("status", "term", "result", "component"),
    [
        ("CALLBACK_FAILED", "mean", None, -1),
        ("NOT_FINITE", "mean", [0, np.nan], 1),
        ("NOT_FINITE", "mean", [0], 1),  # left unwritten
        ("NEGATIVE", "noise", [1, -1], 1),
    ],
)
@pytest.mark.parametrize("side", ["TRANSITION", "OBSERVATION"])
def test_a_failure_names_its_place(status, term, result, component, side):
    faulty = function(lambda x, row: result if row == 3 else [1, 1], input_count=1)
    pair, rows = [walk(inputs=[1], **{term: faulty}), walk(inputs=[1])], np.arange(6.0)
    w = Workspace(*(pair if side == "TRANSITION" else pair[::-1]))
    inputs = {"transition_inputs": [rows], "observation_inputs": [rows]}
    with raises(status):
        w.run("smooth", ss.Gaussian([0, 0], std=1), np.zeros((6, 2)), **inputs)
    report = w.report
    assert (report.conditional, report.term) == (constants[side], constants[term.upper()])
    assert (report.status, report.row, report.component) == (constants[status], 3, component)

    mean, chol = np.array([5.0, 6.0]), 1e-3 * np.eye(2)
    step = ["predict"] if side == "TRANSITION" else ["update", np.zeros(2)]
    with raises(status):
        w.call(step[0], [rows[3:]], mean, chol, *step[1:])
    assert ffi.unpack(w.report.point, 2) == pytest.approx([5, 6], abs=0.01)
    np.testing.assert_array_equal([mean, *chol], [[5, 6], [1e-3, 0], [0, 1e-3]])
    w.call(step[0], [rows], mean, chol, *step[1:])
    assert (w.report.status, w.report.point) == (0, ffi.NULL)


def test_numerical_failures():
    w = Workspace(walk(mean=constant(1e300 * np.eye(2))), walk(noise=constant([0, 0])))
    with raises("OVERFLOW"):
        w.call("predict", None, np.full(2, 1e300), np.eye(2))
    for status, y in ("CONTRADICTION", [0, 1.0]), ("BAD_MEASUREMENT", [0, np.inf]):
        with raises(status):
            w.call("update", None, np.zeros(2), np.zeros((2, 2)), np.array(y))
        assert (w.report.conditional, w.report.component) == (constants["OBSERVATION"], 1)


def test_lost_sigma_points_are_reported():
    w = Workspace(walk(mean=function(lambda x: x)), None, "float32")
    for centre, unresolved in (1e9, 1), (1, 0):
        w.call("predict", None, w.array([centre, centre]), w.array(np.eye(2)))
        assert w.report.unresolved == unresolved


def test_a_callback_cannot_reenter_its_workspace():
    mean, chol, statuses = np.zeros(2), np.eye(2), set()

    def reenter(x):
        statuses.add(api.predict(w.handle, ffi.NULL, pointer(mean), pointer(chol)))
        return x

    w = Workspace(walk(mean=function(reenter)), None)
    w.call("predict", None, mean, chol)
    assert statuses == {constants["BUSY"]}


def test_every_status_has_its_own_text():
    names = list(constants)
    statuses = [constants[name] for name in names[: names.index("CONSTANT")]]
    texts = {ffi.string(api.status_text(status)) for status in [*statuses, -1]}
    assert len(texts) == len(statuses) + 1 > 20


COUNTER = """
#include <stddef.h>
void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t);
long calls;
void *malloc(size_t size) { calls++; return __libc_malloc(size); }
void *calloc(size_t count, size_t size) { calls++; return __libc_calloc(count, size); }
#include <sqrtslr.h>
long allocations(const sqrtslr_api *ss, sqrtslr_workspace *w, const sqrtslr_series *series) {
    double mean[2] = {0, 0}, chol[4] = {1, 0, 0, 1}, y[2] = {1, 2}, out[4][4];
    long before = calls;
    int status = ss->predict(w, 0, mean, chol) || ss->update(w, 0, mean, chol, y) ||
                 ss->step(w, 0, 0, mean, chol, y) ||
                 ss->regress(w, 0, mean, chol, out[0], out[1], out[2]) ||
                 ss->invert(w, 0, mean, chol, out[0], out[1], out[2], out[3]) ||
                 (series && ss->iterated_smooth(w, series, 3, 0, 0));
    return status ? -1 : calls - before;
}
"""


def count_allocations(library):
    """Runs in a process whose malloc is the library's."""
    w, y = Workspace(walk(), walk()), np.zeros((50, 2))
    prior = {"prior_mean": np.zeros(2), "prior_chol": np.eye(2)}
    series = struct("series", rows=50, y=y, mean=y.copy(), **prior)
    allocations = ctypes.CDLL(library).allocations
    for given in ffi.NULL, series, series:
        addresses = [int(ffi.cast("uintptr_t", p)) for p in (api, w.handle, given)]
        print(allocations(*map(ctypes.c_void_p, addresses)))


@pytest.mark.skipif(
    platform.libc_ver()[0] != "glibc" or "LD_PRELOAD" in os.environ,
    reason="replaces glibc's malloc",
)
def test_only_a_new_series_allocates(tmp_path):
    library = str(tmp_path / "counter.so")
    command = ["cc", "-shared", "-fPIC", "-I", ss.get_include(), "-o", library, "-x", "c", "-"]
    subprocess.run(command, input=COUNTER, text=True, check=True)
    script = f"import capi.test_c_interface as t; t.count_allocations({library!r})"
    printed = run_python("-c", script, LD_PRELOAD=library)
    steps, first, again = map(int, printed.split())
    assert (steps, again) == (0, 0)
    assert first > 0


def test_the_example_of_callbacks_agrees_with_python():
    example = Path(__file__).parents[2] / "examples" / "c_callbacks.py"
    assert subprocess.check_output([sys.executable, example]).count(b"log-likelihood") == 3
