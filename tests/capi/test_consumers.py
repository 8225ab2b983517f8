"""Extensions, built against the installed header or a released one, and compared with Python."""

import ctypes
import hashlib
import importlib.util
import math
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import sqrtslr as ss

EXAMPLES = Path(__file__).parents[2] / "examples"
VERSION_1 = Path(__file__).parent / "version_1"
HEADER = Path(ss.get_include(), "sqrtslr.h")


def build(source, folder, *options):
    """Build a copy of a project, and import its module."""
    project = shutil.copytree(source, folder / source.name)
    # Cython looks for capi.pxd along sys.path, where an editable install is not.
    path = [str(HEADER.parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(path)}
    if os.name == "posix":
        env["CFLAGS"] = "-O0" + " -Wall -Wextra -Werror" * (not any(source.glob("*.pyx")))
    command = [sys.executable, "setup.py", "build_ext", "--build-lib", "lib", *options]
    subprocess.run(command, cwd=project, env=env, check=True)
    (library,) = (project / "lib").iterdir()
    spec = importlib.util.spec_from_file_location(library.name.partition(".")[0], library)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="module")
def pendulum(tmp_path_factory):
    return build(EXAMPLES / "c_extension", tmp_path_factory.mktemp("pendulum"))


@pytest.fixture(scope="module")
def beacons(tmp_path_factory):
    return build(EXAMPLES / "cython_extension", tmp_path_factory.mktemp("beacons"))


@pytest.fixture(scope="module")
def consumer(tmp_path_factory):
    return build(VERSION_1, tmp_path_factory.mktemp("consumer"))


def test_c_extension(pendulum):
    length, dt = 1.5, np.linspace(0.02, 0.08, 70)

    def swing(x, dt):
        speed = x[1] - 9.81 / length * np.sin(x[0]) * dt
        return x[0] + speed * dt, speed

    model = ss.Model(
        ss.Gaussian([1.0, 0.0], std=[0.3, 0.5]),
        ss.Conditional(swing, std=[0.01, 0.05], angles=[0]),
        ss.Conditional(lambda x: length * np.sin(x[0]), std=0.1),
    )
    _, y = ss.simulate(model, len(dt), inputs={"dt": dt}, rng=1)
    y[5] = np.nan
    means = np.empty((len(y), 2))
    for function, estimator in (pendulum.track, ss.filter), (pendulum.smooth, ss.iterated_smooth):
        expected = estimator(model, y, inputs={"dt": dt})
        assert function(y, dt, length, means) == pytest.approx(expected.log_likelihood, rel=1e-10)
        np.testing.assert_allclose(means, expected.mean, rtol=0, atol=1e-10)
        with pytest.raises(ValueError, match=r"a measurement is infinite \(row 9\)"):
            function(np.where(np.arange(len(y)) == 9, np.inf, y[:, 0]), dt, length, means)


def swapped(array):
    return array.astype(array.dtype.newbyteorder())


def strided(array):
    return np.repeat(array, 2, axis=0)[::2]


def unaligned(array):
    return np.frombuffer(bytearray(b"0" + array.tobytes()), offset=1).reshape(array.shape)


def pendulum_arguments():
    return {"y": np.ones(4), "dt": np.full(4, 0.1), "length": 1.5, "means": np.zeros((4, 2))}


@pytest.mark.parametrize("name", ["y", "dt", "means"])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda a: a.astype(np.int64), "{} must be float64"),
        (lambda a: a.astype(np.complex64), "{} must be float64"),
        (lambda a: a.astype(np.float32), "{} must be float64"),
        (lambda a: bytearray(a.tobytes()), "{} must be float64"),
        (swapped, "{} must be float64 in native byte order"),
        (lambda a: a.reshape(2, -1), "{} must have shape"),
        (lambda a: a.reshape(4, -1, 1), "{} must have shape"),
        (lambda a: np.zeros(()), "{} must have shape"),
        (strided, "{} must be contiguous"),
        (lambda a: a[::-1], "{} must be contiguous"),
        (unaligned, "{} must be aligned"),
        (lambda a: a[:3], "y, dt and means must be equally long"),
    ],
)
def test_c_extension_checks_each_array(pendulum, name, spoil, message):
    arguments = pendulum_arguments()
    arguments[name] = spoil(arguments[name])
    for function in pendulum.track, pendulum.smooth:
        with pytest.raises(ValueError, match="^" + message.format(name)):
            function(*arguments.values())


def test_c_extension_checks_where_it_writes(pendulum):
    y, dt, length, means = pendulum_arguments().values()
    for message, arguments in [
        ("be contiguous", (y, dt, length, np.asfortranarray(means))),
        ("have shape", (y, dt, length, means.ravel())),
        ("be writable", (y, dt, length, np.frombuffer(means.tobytes()).reshape(4, 2))),
        ("not overlap", (means.ravel()[4:], dt, length, means)),
        ("not overlap", (y, means.ravel()[:4], length, means)),
    ]:
        with pytest.raises(ValueError, match=f"^means must {message}"):
            pendulum.track(*arguments)
    assert not means.any()


def test_c_extension_takes_any_buffer_of_doubles_and_lets_it_go(pendulum):
    y, dt, length, means = pendulum_arguments().values()
    expected = pendulum.track(y, dt, length, means)
    # ctypes spells out the byte order, and a memoryview cannot be released while it is borrowed.
    with memoryview(y) as view:
        assert pendulum.track(view, (ctypes.c_double * 4)(*dt), length, means) == expected
        with pytest.raises(TypeError, match="list"):
            pendulum.track(view, list(dt), length, means)
        with pytest.raises(ValueError, match="means must have shape"):
            pendulum.track(view, view, length, view)


def test_cython_extension_opens_a_model(beacons):
    prior, dt = ss.Gaussian([30, 12, 1, -0.5], std=2), np.linspace(0.1, 1, 20)
    model = ss.Model(prior, ss.models.constant_velocity(0.4, "dt"), ss.models.range_bearing(1, 0.1))
    y = ss.simulate(model, 20, inputs={"dt": dt}, rng=0)[1]
    expected = ss.filter(model, y, inputs={"dt": dt})
    mean, chol = beacons.follow(model, y, dt)
    np.testing.assert_allclose(
        np.c_[mean, chol], np.c_[expected.mean[-1], expected.chol[-1]], atol=1e-9
    )
    with pytest.raises(ss.InputError, match="Python function"):
        beacons.follow(
            ss.Model(prior, model.transition, ss.Conditional(lambda x: x[:2], std=1)), y, dt
        )


def test_cython_extension(beacons):
    places = np.array([[4.0, 0.0], [-3.0, 3.0], [-1.0, -5.0]])
    model = ss.Model(
        ss.Gaussian([0.0, 0.0], std=1),
        ss.Conditional(np.eye(2), std=0.1),
        ss.Conditional(lambda x: np.hypot(*(x - places).T), std=0.3),
    )
    y = ss.simulate(model, 40, rng=2)[1].astype(np.float32)
    mean, chol, log_likelihood = beacons.smooth(y, places, 0.1, 0.3)
    expected = ss.smooth(model, y, dtype="float32")
    np.testing.assert_allclose(mean, expected.mean, rtol=0, atol=1e-5)
    np.testing.assert_allclose(chol, expected.chol, rtol=0, atol=1e-5)
    assert log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-3)
    with pytest.raises(ValueError, match="negative variance or standard deviation"):
        beacons.smooth(y, places, 0.1, -0.3)


@pytest.mark.parametrize("name", ["y", "places"])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda a: a.astype(f"i{a.itemsize}"), "dtype mismatch"),
        (swapped, "endian"),
        (np.ravel, "dimensions"),
        (strided, "contiguous"),
        (np.asfortranarray, "contiguous"),
        (lambda a: a[:, :1].copy(), "beacons must have a row"),
    ],
)
def test_cython_extension_checks_each_array(beacons, name, spoil, message):
    arrays = {"y": np.ones((4, 3), np.float32), "places": np.eye(3, 2)}
    arrays[name] = spoil(arrays[name])
    with pytest.raises(ValueError, match=message):
        beacons.smooth(*arrays.values(), 0.1, 0.3)


def test_the_header_of_version_1_is_as_released():
    text = (VERSION_1 / "sqrtslr.h").read_text()  # as text, since git may change line endings
    digest = "933e82961286dfcd85943eccbb32a5173d8b9a2ba242052c57ddb12188e37c41"
    assert hashlib.sha256(text.encode()).hexdigest() == digest


def like_the_consumer(name, y, **options):
    """The Python interface on the problem in consumer.c, whose gate is at a NIS of 9."""
    model = ss.Model(
        ss.Gaussian([0, 1], chol=[[1, 0], [0.2, 0.5]]),
        ss.Conditional([[1, 0.5], [0, 0.9]], std=[0.1, 0.2]),
        ss.Conditional(lambda x, gain: gain * x[0] + 0.5 * np.sin(x[1]), cov=0.09),
    )
    options |= {"rule": ss.rules.Unscented(1, 2, 0.5), "gate": math.erf(3 / 2**0.5)}
    return getattr(ss, name)(model, y, inputs={"gain": 1.1 + 0.1 * np.arange(len(y))}, **options)


def assert_report(report, **expected):
    """Every field of version 1: those that are not named must not apply."""
    expected = {"component": -1, "row": -1, "point": [], "innovation": []} | expected
    for field, value in report.items():
        assert value == pytest.approx(expected.get(field, 0), rel=1e-10), field


@pytest.mark.parametrize("name", ["step", "predict and update"])
@pytest.mark.parametrize(("measured", "rejected"), [(1.4, False), (30.0, True)])
def test_a_step_of_version_1(consumer, name, measured, rejected):
    y = np.array([measured])
    got, expected = consumer.run(name, y.tobytes()), like_the_consumer("filter", y)
    for field in "mean", "chol":
        np.testing.assert_allclose(got[field], getattr(expected, field).ravel(), atol=1e-10)
    scores = {"nis": expected.nis[0], "innovation": [*expected.innovations[0]]}
    assert_report(
        got["report"], log_likelihood=expected.log_likelihood, rejected=int(rejected), **scores
    )


@pytest.mark.parametrize("name", ["filter", "smooth", "iterated_smooth"])
def test_a_series_of_version_1(consumer, name):
    y = np.array([1.0, 1.5, np.nan, 2.9, 30, 4.1, 4.4, 5.3])
    options = {"tol": 1e-6} if name == "iterated_smooth" else {}
    got, expected = consumer.run(name, y.tobytes()), like_the_consumer(name, y, **options)
    for field in "mean", "chol", "innovations", "nis":
        np.testing.assert_allclose(got[field], getattr(expected, field).ravel(), atol=1e-10)
    assert list(got["rejected"]) == [0, 0, 0, 0, 1, 0, 0, 0]
    passes = {"iterations": int(name == "smooth")}
    if options:
        passes = {"iterations": expected.iterations, "converged": 1}
    assert_report(got["report"], log_likelihood=expected.log_likelihood, **passes)


def test_a_failure_of_version_1(consumer):
    # The numbers are version 1's BAD_MEASUREMENT, NOT_FINITE, OBSERVATION and MEAN.
    got = consumer.run("smooth", np.array([1.0, 1.5, np.inf]).tobytes())
    assert "infinite" in got["text"]
    assert_report(got["report"], status=46, conditional=2, component=0, row=2)
    report = consumer.run("filter", np.array([np.nan, 1.5]).tobytes(), np.nan)["report"]
    point, state = report.pop("point"), like_the_consumer("filter", np.full(2, np.nan))
    # Any sigma point may be named: the centre, or one at a squared distance of n + kappa.
    squared = np.sum(np.linalg.solve(state.chol[1], point - state.mean[1]) ** 2)
    assert squared in (pytest.approx(0), pytest.approx(2.5))
    assert_report(report, status=41, conditional=2, term=1, component=0, row=1)


@pytest.mark.parametrize(("version", "remedy"), [(999, "upgrade sqrtslr"), (0, "rebuild")])
def test_another_version_fails_at_import(tmp_path, version, remedy):
    define = "#define SQRTSLR_API_VERSION "
    before, _, after = HEADER.read_text().partition(define)
    changed = f"{before}{define}{version}\n{after.partition(chr(10))[2]}"
    # Forced in first, its guard keeps the installed header out.
    (tmp_path / "other.h").write_text("#define PY_SSIZE_T_CLEAN\n#include <Python.h>\n" + changed)
    with pytest.MonkeyPatch.context() as patch:
        if os.name == "posix":
            patch.setenv("CPPFLAGS", f"-include {tmp_path / 'other.h'}")
        else:
            patch.setenv("CL", f"/FI{tmp_path / 'other.h'}")
        with pytest.raises(ImportError, match=f"built for version {version} .* 1 to .*{remedy}"):
            build(EXAMPLES / "c_extension", tmp_path)


@pytest.mark.parametrize("with_python", [False, True])
@pytest.mark.parametrize(("compiler", "standard"), [("cc", "c99"), ("c++", "c++11")])
def test_header_is_standard(compiler, standard, with_python):
    if not shutil.which(compiler):
        pytest.skip(f"no {compiler}")
    source = "#include <Python.h>\n" * with_python + "#include <sqrtslr.h>\n" * 2
    flags = [f"-std={standard}", "-pedantic", "-Wall", "-Wextra", "-Werror", "-fsyntax-only"]
    flags += ["-I", ss.get_include(), "-isystem", sysconfig.get_path("include")]
    language = "c" if compiler == "cc" else "c++"
    subprocess.run([compiler, *flags, "-x", language, "-"], input=source, text=True, check=True)
