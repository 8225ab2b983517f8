"""Install the package in a clean environment outside the checkout, and use it as a user would.

The README's first example runs with the run-time dependencies alone. Then the tests of the
package's contents run there, and those that build the example extensions against it.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]
TESTS = [PROJECT / "tests/project/test_package.py", PROJECT / "tests/capi/test_consumers.py"]
# LAPACK is looked up in whichever SciPy is installed, and only when it is first used.
LAPACK = """
import sys, numpy, scipy, sqrtslr as ss
assert ss.__file__.startswith(sys.prefix), ss.__file__
walk = ss.Conditional(numpy.eye(3), cov=numpy.eye(3) + 0.5)
model, y = ss.Model(ss.Gaussian([0, 0, 0], std=1), walk, walk), numpy.arange(12.0).reshape(4, 3)
native, lapack = (ss.smooth(model, y, backend=name).mean for name in ("native", "lapack"))
numpy.testing.assert_allclose(lapack, native, rtol=1e-12)
print("Python", sys.version.split()[0], "NumPy", numpy.__version__, "SciPy", scipy.__version__)
"""


def audit(wheel):
    """A wheel must neither need nor carry a BLAS: it borrows SciPy's at run time."""
    command = [sys.executable, "-m", "auditwheel", "show", wheel]
    shown = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    print(shown, flush=True)
    if "libc.so" not in shown or re.search(r"blas|lapack|mkl|blis|gfortran", shown, re.I):
        sys.exit("auditwheel should list the C library, and no BLAS")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("package", help="a wheel, or a URL such as git+file:///path/to/sqrtslr")
    parser.add_argument("pip", nargs=argparse.REMAINDER, help="more for pip, such as numpy==1.24.0")
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--readme", type=Path, default=PROJECT / "README.md")
    args = parser.parse_args()
    example = re.search(r"^```python\n(.*?)^```", args.readme.read_text("utf-8"), re.M | re.S)
    if not example:
        sys.exit(f"{args.readme} has no Python example")
    if args.package.endswith(".whl"):
        args.package = os.path.abspath(args.package)
        if sys.platform == "linux":
            audit(args.package)

    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with tempfile.TemporaryDirectory() as folder:
        python = Path(folder, "env", "Scripts" if os.name == "nt" else "bin", "python")

        def run(*command):
            subprocess.run(command, cwd=folder, env=env, check=True)

        install = [python, "-m", "pip", "--disable-pip-version-check", "install", "-q"]
        run(args.python, "-m", "venv", "env")
        run(*install, "--no-compile", args.package, *args.pip)
        run(python, "-c", example[1])
        run(python, "-c", LAPACK)
        run(*install, "--no-compile", "cython", "pytest", "setuptools")
        run(python, "-m", "pytest", "-q", "-p", "no:cacheprovider", "--noconftest", *TESTS)


if __name__ == "__main__":
    main()
