import os
from pathlib import Path

import pytest

# Fresh scratch memory is filled with NaN, so that a read of what was never written shows.
os.environ.setdefault("SQRTSLR_POISON", "1")
# The tests already use every core, and BLAS threads that wait for one slow them severalfold.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(params=["native", "lapack"])
def backend(request):
    return request.param


@pytest.fixture(params=["float64", "float32"])
def dtype(request):
    return request.param


@pytest.fixture
def tol(dtype):
    """Agreement with an oracle, on a well-conditioned problem with numbers of order 1."""
    return {"float64": 1e-8, "float32": 2e-4}[dtype]


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets, which are not part of the project."""
    if not os.environ.get("SQRTSLR_DATA"):
        pytest.skip("set SQRTSLR_DATA to the folder of public data sets")
    return Path(os.environ["SQRTSLR_DATA"])
