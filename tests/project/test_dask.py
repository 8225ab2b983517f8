"""The Dask example gives the local results."""

import os
import runpy
from pathlib import Path
from unittest import mock

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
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


WALK = ss.Model(ss.Gaussian(0, std=1), ss.Conditional(1, std="q"), ss.Conditional(1, std=1))
LOG = pd.DataFrame({"ship": list("abab"), "t": range(4), "y": [1.0, 2, 3, 4], "q": 1.0})


@pytest.mark.parametrize("names", [str, object, "category"])
def test_a_partitioned_table_with_text_names_is_written(names, tmp_path):
    def smoothed(part):
        return ss.smooth(WALK, ss.Table(part, "y", time="t", by="ship")).to_frame()

    # There are more partitions than tracks, so some are empty.
    parts = dd.from_pandas(LOG.astype({"ship": names}), npartitions=4).shuffle(on="ship")
    parts.map_partitions(smoothed, meta=smoothed(dd.utils.make_meta(parts))).to_parquet(tmp_path)
    written = pd.read_parquet(tmp_path).sort_index()
    assert list(written.ship) == list(LOG.ship)
    np.testing.assert_allclose(written.x0, smoothed(LOG).x0)


def test_a_dask_frame_must_be_computed():
    lazy = dd.from_pandas(LOG, npartitions=2)
    for y, inputs in (lazy[["y"]], LOG), (lazy.y, LOG), (LOG.y, lazy), (LOG.y, {"q": lazy.q}):
        with pytest.raises(ss.InputError, match="call its compute"):
            ss.filter(WALK, y, inputs=inputs)
    with pytest.raises(ss.InputError, match="call its compute"):
        ss.Table(lazy, "y")
