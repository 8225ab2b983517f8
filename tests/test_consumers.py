"""The example extensions, built against the installed package and compared with Python."""

import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import sqrtslr as ss

EXAMPLES = Path(__file__).parents[1] / "examples"
HEADER = Path(ss.get_include(), "sqrtslr.h")


def build(example, folder, *options):
    """Build a copy of a project, and import its module."""
    project = shutil.copytree(EXAMPLES / example, folder / example)
    # Cython looks for capi.pxd along sys.path, where an editable install is not.
    path = [str(HEADER.parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(path)}
    if os.name == "posix":
        env["CFLAGS"] = "-O0" + " -Wall -Wextra -Werror" * (example == "c_extension")
    command = [sys.executable, "setup.py", "build_ext", "--build-lib", "lib", *options]
    subprocess.run(command, cwd=project, env=env, check=True)
    (library,) = (project / "lib").iterdir()
    spec = importlib.util.spec_from_file_location(library.name.partition(".")[0], library)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_c_extension(tmp_path):
    pendulum = build("c_extension", tmp_path)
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


def test_cython_extension(tmp_path):
    beacons = build("cython_extension", tmp_path)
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
            build("c_extension", tmp_path)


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
