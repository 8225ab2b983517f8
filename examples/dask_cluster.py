"""Smooth a chunked array of tracks, and sum its log-likelihood, on a cluster of processes.

Each chunk is made, used and dropped on a worker, so no process holds the whole array.
"""

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import sqrtslr as ss


@ss.trace
def radar(x):
    return np.linalg.norm(x[:2]), np.arctan2(x[1], x[0])


MODEL = ss.Model(
    ss.Gaussian([1000, 1000, 300, 0, -0.0523], cov=[10, 10, 3.162, 3.162, 0.316]),
    ss.models.coordinated_turn(accel_std=0.03, turn_std=0.013, dt=1.0),
    ss.Conditional(radar, std=[10, 0.0031], angles=[1]),
)


def local_cluster(processes):
    """One thread to a process, and nothing that another machine can reach."""
    return LocalCluster(
        n_workers=processes,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # Even with no dashboard, the scheduler serves its health and metrics over HTTP.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


def simulated_tracks(model, chunks, size, steps):
    """Stand in for an array on disk, such as `da.from_zarr` opens."""

    def draw(seeds):
        return ss.simulate(model, steps, size=size, rng=seeds[0], workers=1)[1]

    shape = (size, *draw([0]).shape[1:])
    seeds = da.arange(chunks, chunks=1)
    return seeds.map_blocks(draw, new_axis=(1, 2), chunks=shape, meta=np.empty((0, 0, 0)))


def smoothed_means(model, y):
    """From measurements (B, T, m), chunked along B alone, to means (B, T, n)."""

    def smooth(chunk):
        # Dask already runs one chunk on each core.
        return ss.smooth(model, chunk, workers=1).mean

    sizes = {"n": len(model.prior.mean)}
    return da.apply_gufunc(smooth, "(t,m)->(t,n)", y, output_dtypes=float, output_sizes=sizes)


def log_likelihoods(model, y):
    """From measurements (B, T, m), chunked along B alone, to one number for each track."""

    def score(chunk):
        return ss.log_likelihood(model, chunk, workers=1)

    return da.apply_gufunc(score, "(t,m)->()", y, output_dtypes=float)


if __name__ == "__main__":
    with local_cluster(2) as cluster, Client(cluster):
        y = simulated_tracks(MODEL, chunks=16, size=256, steps=101)
        turn_rates = smoothed_means(MODEL, y)[:, -1, 4]
        spread, total = da.compute(turn_rates.std(), log_likelihoods(MODEL, y).sum())
    print(f"{len(y)} tracks: log-likelihood {total:.1f}, spread of final turn rates {spread:.3f}")
