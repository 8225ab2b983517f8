"""What the files are like, what is refused, and how a step fails."""

import shutil
import subprocess
from functools import partial

import numpy as np
import pytest
from exported import CC, WARNINGS, Exported, StatusError

import sqrtslr as ss

PRIOR = ss.Gaussian([30, 12, 1, -0.5], std=[2, 3, 1, 1])
MOTION, FIX = ss.models.constant_velocity(0.4, "dt"), ss.models.position(0.5)
POSE = ss.Gaussian([0, 0, 0, 1, 0, 0, 0], std=0.1, rotations=[0])


def radar():
    return ss.Model(
        PRIOR, MOTION, ss.models.stack(fix=FIX, radar=ss.models.range_bearing(0.5, 0.02))
    )


def attitude():
    return ss.Model(
        POSE, ss.models.attitude(0.01, 1e-4, 0.1), ss.models.direction(0.3, (0, 0, 9.8))
    )


def run(*command, folder):
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout


def test_two_filters_in_a_program_of_cpp(tmp_path):
    if not shutil.which("c++"):
        pytest.skip("needs a C++ compiler")
    ss.export(radar(), tmp_path, "ship", "float64"), ss.export(attitude(), tmp_path, "body")
    (tmp_path / "main.cpp").write_text("""
        #include "ship.h"
        #include "body.h"
        int main() {
            ship_state ship; body_state body;
            const double fix[2] = {35, 12}; const float gyro[3] = {1, 0, 0};
            ship_init(&ship); body_init(&body);
            if (ship_update_fix(&ship, fix, 0) || body_predict(&body, gyro)) return 1;
            return !(ship.mean[0] > 34 && body.mean[0] > 0.04f);
        }
    """)
    run(*CC, "-std=c99", "-c", "ship.c", folder=tmp_path)
    run(
        "c++", *WARNINGS, "main.cpp", "ship.o", "-x", "c++", "body.c", "-o", "main", folder=tmp_path
    )
    assert subprocess.run([tmp_path / "main"], check=False).returncode == 0


def test_float32_has_no_double_no_heap_and_no_global(tmp_path):
    header, source = ss.export(attitude(), tmp_path)
    assert "double" not in source.read_text() + header.read_text()
    run(*CC, "-std=c99", "-Os", "-fno-pie", *WARNINGS, "-c", source, folder=tmp_path)
    symbols = [line.split()[-2:] for line in run("nm", "tracker.o", folder=tmp_path).splitlines()]
    assert {kind for kind, _ in symbols} <= set("TtrU")
    needed = {name for kind, name in symbols if kind == "U"} - {
        "memcpy",
        "memset",
        "__stack_chk_fail",
    }
    assert "sqrtf" in needed
    assert all(name.endswith("f") for name in needed)
    with pytest.raises(subprocess.CalledProcessError):
        run(*CC, "-ffast-math", "-c", source, folder=tmp_path)


def test_the_same_model_gives_the_same_bytes(tmp_path):
    first, second = (ss.export(radar(), tmp_path / k / "new") for k in "ab")
    assert [path.read_bytes() for path in first] == [path.read_bytes() for path in second]
    assert "y[3]: radians" in first[0].read_text()


def test_names_stay_names(tmp_path):
    words = ["class", "*/ x /*", "report", "NAN", "é", "è", "tracker_state"]
    sensors = {word: ss.Conditional(np.eye(4)[:1], std=word) for word in words}
    model = ss.Model(PRIOR, MOTION, ss.models.stack(**sensors))
    device, live = Exported(model, tmp_path), ss.Filter(model)
    stds = np.arange(1.0, 8)
    device.call("update", 30 + stds, *stds)
    live.update(30 + stds, **dict(zip(words, stds, strict=True)))
    assert device.mean == pytest.approx(live.state.mean)


@pytest.mark.parametrize("name", ["2d", "a-b", "int", "math", "_x", "", "../x", "x\n", 3])
def test_bad_prefixes(name, tmp_path):
    with pytest.raises(ss.InputError, match="name must"):
        ss.export(radar(), tmp_path, name)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (ss.Switching([radar(), radar()], [[0.9, 0.1], [0.1, 0.9]]), {}, "modes"),
        (ss.Model(PRIOR, ss.models.sde(ss.trace(np.sin), 0.1), FIX), {}, "sde"),
        (ss.Model(PRIOR, ss.models.linear_sde(-np.eye(4), np.eye(4), "dt"), FIX), {}, "linear_sde"),
        (ss.Model(PRIOR, MOTION, ss.models.position(1, dof=3)), {}, "dof"),
        (ss.Model(PRIOR, MOTION, ss.models.poisson([[0, 0, 1, 0]])), {}, "counts"),
        (ss.Model(PRIOR, MOTION, ss.Conditional(1, std=1, on=[1])), {}, "take on"),
        (ss.Model(PRIOR, MOTION, ss.Conditional(np.tanh, std=1)), {}, "tanh, has no graph"),
        (ss.Model(PRIOR, MOTION, ss.models.position(1e60)), {}, "float32"),
        (attitude(), {"rule": ss.rules.GaussHermite(6)}, "too many"),
        (radar(), {"inputs": {"td": 1}}, "td"),
        (radar(), {"dtype": "float16"}, "dtype"),
        ("model", {}, "Model"),
    ],
)
def test_refusals_write_nothing(model, options, message, tmp_path):
    with pytest.raises(ss.InputError, match=message):
        ss.export(model, tmp_path / "new", **options)
    assert not list(tmp_path.iterdir())


@ss.trace
def tide(x, t, far=0.0):
    return (np.hypot(1.1 * x[0] + far, x[1]) - far) + np.sin(t)


@pytest.mark.parametrize(("far", "t"), [(2e7, 1), (0.0, 1.7e9 + 0.5)])
def test_it_warns_where_float32_loses_the_answer(far, t, tmp_path):
    model = ss.Model(PRIOR, MOTION, ss.Conditional(partial(tide, far=far), std=0.1))
    ss.export(model, tmp_path, dtype="float64", inputs={"t": t})
    with pytest.warns(ss.PrecisionWarning, match="the observation, tide"):
        ss.export(model, tmp_path, inputs={"t": t})


@pytest.mark.parametrize("options", [{}, {"additive": False}])
def test_a_vague_prior_does_not_hide_a_range_that_float32_rounds(options, tmp_path):
    def pseudorange(x, w):
        return np.hypot(x[0] - 1.3e7, 1.8e7) + x[1] + w[0]

    mean = ss.trace(pseudorange if options else lambda x: pseudorange(x, [0]))
    prior, sensor = ss.Gaussian([3, -8], std=[10, 1e3]), ss.Conditional(mean, std=1, **options)
    with pytest.warns(ss.PrecisionWarning, match="the observation"):
        device = Exported(ss.Model(prior, ss.Conditional(1, std=1), sensor), tmp_path, "float32")
    device.call("update", [2.22036e7])
    assert device.state.warnings == device.library.TRACKER_UNRESOLVED


def test_nor_does_it_hide_a_transitions_rounding(tmp_path):
    moves = ss.Conditional(ss.trace(lambda x, far: np.hypot(x + far, 1) - far), std=0.01)
    model = ss.Model(ss.Gaussian(0.3, std=1e3), moves, ss.Conditional(1, std=0.1))
    with pytest.warns(ss.PrecisionWarning, match="the transition"):
        ss.export(model, tmp_path, inputs={"far": 1e6})


@pytest.mark.parametrize(
    ("far", "dt", "rule", "words"),
    [(3e2, 1.0, ss.rules.Unscented(1e-3, 2, 0), "small alpha"), (2e4, 0.01, None, "piles up")],
)
def test_it_passes_on_a_float32_filters_warning(far, dt, rule, words, tmp_path):
    sensor = ss.models.range_bearing(0.5, 0.02) if rule else ss.models.position(3)
    prior = ss.Gaussian([far, far / 3, 0.3, 0.1], std=1)
    model = ss.Model(prior, ss.models.constant_velocity(0.01, dt), sensor)
    with pytest.warns(ss.PrecisionWarning, match=f"steps near the prior.*{words}"):
        ss.export(model, tmp_path, rule=rule)


def test_an_input_that_was_taken_for_a_number_is_named(tmp_path):
    sensor = ss.Conditional(ss.trace(lambda x, spots: (spots - x[:2]).sum(axis=1)), std=1)
    with pytest.raises(ss.ModelError, match=r"export took \['spots'\] for single numbers"):
        ss.export(ss.Model(PRIOR, MOTION, sensor), tmp_path)


def test_a_step_that_fails_changes_nothing(tmp_path):
    device = Exported(radar(), tmp_path, "float32")
    before = bytes(device.ffi.buffer(device.state))
    for status, *call in (
        ("MODEL_FAILED", "predict", -1),
        ("NOT_FINITE", "predict", np.nan),
        ("NOT_FINITE", "predict", 1e30),
        ("BAD_MEASUREMENT", "update_fix", [np.inf, 1]),
        ("NOT_FINITE", "update_fix", [3e38, 1]),
    ):
        with pytest.raises(StatusError, match=status):
            device.call(*call)
        assert bytes(device.ffi.buffer(device.state)) == before


def test_warnings_on_the_device(tmp_path):
    device = Exported(attitude(), tmp_path, "float32")
    device.call("predict", [0, 0, 0])
    assert device.state.warnings == 0
    device.mean[5] = 1e6
    device.call("update", [0, 0, 9.8])
    assert device.state.warnings == device.library.TRACKER_UNRESOLVED
    device.mean[5], device.chol[2, 2], device.state.warnings = 0, 2, 0
    device.call("predict", [0, 0, 0])
    assert device.state.warnings == device.library.TRACKER_HALF_TURN
