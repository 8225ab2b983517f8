"""Every way to run a model over a series, behind one signature."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import sqrtslr as ss


def likelihood(model, y, **options):
    return SimpleNamespace(log_likelihood=ss.log_likelihood(model, y, **options))


ESTIMATORS = {
    "filter": ss.filter,
    "likelihood": likelihood,
    "smooth": ss.smooth,
    "iterated": partial(ss.iterated_smooth, iterations=3, tol=0),
}
FIELDS = "mean", "chol", "log_likelihood", "innovations", "nis", "rejected"


def assert_equal_results(result, expected, tol=0, track=...):
    """Compare all that two results hold, or one track of the first with the second."""
    for name in FIELDS:
        if hasattr(expected, name):
            got, wanted = np.asarray(getattr(result, name))[track], getattr(expected, name)
            assert got.shape == np.shape(wanted), name
            np.testing.assert_allclose(got, wanted, rtol=tol, atol=tol, err_msg=name)


def run_python(*arguments, **environment):
    """Run a new interpreter that can import the tests' helpers, and return what it prints."""
    paths = [str(Path(__file__).parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env={**os.environ, "PYTHONPATH": os.pathsep.join(paths), **environment},
        capture_output=True,
        text=True,
        timeout=600,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
