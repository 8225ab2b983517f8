"""The Dask example gives the local results."""

import os
import runpy
from pathlib import Path
from unittest import mock

import dask.array as da
import numpy as np
import psutil
import pytest
from distributed import Client

import sqrtslr as ss

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "dask_cluster.py"))


@mock.patch.dict(os.environ)  # Dask sets its workers' thread limits in it.
def test_a_cluster_of_processes_gives_the_local_results():
    model = EXAMPLE["MODEL"]
    y = EXAMPLE["simulated_tracks"](model, chunks=4, size=9, steps=10)
    means, scores = EXAMPLE["smoothed_means"](model, y), EXAMPLE["log_likelihoods"](model, y)
    assert means.chunks == ((9,) * 4, (10,), (5,))
    with EXAMPLE["local_cluster"](2) as cluster, Client(cluster) as client:
        means, total = da.compute(means, scores.sum())
        assert list(client.nthreads().values()) == [1, 1]
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        sockets = [s for p in (psutil.Process(), *workers) for s in p.net_connections()]
    assert len({os.getpid(), *(worker.pid for worker in workers)}) == 3
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    whole = np.concatenate([ss.simulate(model, 10, size=9, rng=seed)[1] for seed in range(4)])
    expected = ss.smooth(model, whole)
    np.testing.assert_allclose(means, expected.mean, rtol=1e-9, atol=1e-9)
    assert total == pytest.approx(expected.log_likelihood.sum(), rel=1e-12)


def test_chunks_that_split_a_track_are_refused():
    with pytest.raises(ValueError, match="multiple chunks"):
        EXAMPLE["smoothed_means"](EXAMPLE["MODEL"], da.zeros((4, 10, 2), chunks=(2, 5, 2)))
