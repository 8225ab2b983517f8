"""The peers are NumPy filters in covariance form, on one thread. The park has 10,608 rows and grows
to 305 components; its peer is an extended filter that touches only the columns it needs, and times
are µs a row. It needs SQRTSLR_DATA. A bank's times are µs a frame, for boxes with 7 states and 4
measured: predict, NIS against as many detections as tracks, update, two deaths and two births.
"""

import os
from functools import partial
from pathlib import Path

import mapping
import numpy as np
from report import against_peers
from threadpoolctl import threadpool_limits
from timing import OURS, Disagreement, Entry, agrees, of_result

import sqrtslr as ss

FRAMES, ONE_THREAD = 5, partial(threadpool_limits, 1)
F, H = np.eye(7) + np.eye(7, k=4), np.eye(4, 7)
Q, R = np.diag([1, 1, 1, 1, 0.01, 0.01, 1e-4]), np.diag([1.0, 1, 10, 10])
START = ss.Gaussian(np.zeros(7), std=np.repeat([3, 100], [4, 3]))
BOXES = ss.Model(START, ss.Conditional(F, cov=Q), ss.Conditional(H, cov=R))


def mapped_by_numpy(rows):
    x, P, trees = np.zeros(3), np.zeros((3, 3)), {}
    shaking, blur = np.diag(mapping.ODOMETRY_STD**2), mapping.SIGHT_STD**2 * np.eye(2)
    for tree, values in rows:
        c, s = np.cos(x[2]), np.sin(x[2])
        if tree in trees:
            on = trees[tree]
            dx, dy = x[on[3:]] - x[:2]
            ahead, left = c * dx + s * dy, c * dy - s * dx
            J = np.array([[-c, -s, left, c, s], [s, -c, -ahead, -s, c]])
            cross = P[:, on] @ J.T
            (a, b), (_, d) = (J @ cross[on] + blur).tolist()
            # A product with its own transpose keeps P symmetric, without which it drifts.
            whiten = np.array([[1, 0], [-b / a, 1]]) / np.sqrt([[a], [d - b * b / a]])
            half = cross @ whiten.T
            x += half @ (whiten @ (values - (ahead, left)))
            P -= half @ half.T.copy()
            continue
        dx, dy = c * values[0] - s * values[1], s * values[0] + c * values[1]
        J = np.array([[1, 0, -dy], [0, 1, dx], [0, 0, 1]])
        if tree is None:
            G = np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])
            x[:3] += dx, dy, values[2]
            P[:3] = J @ P[:3]
            P[:, :3] = P[:, :3] @ J.T
            P[:3, :3] += G @ shaking @ G.T
        else:
            trees[tree], cross = np.r_[0:3, len(x), len(x) + 1], J[:2] @ P[:3]
            x = np.append(x, x[:2] + np.array([dx, dy]))
            P = np.block([[P, cross.T], [cross, cross[:, :3] @ J[:2].T + blur]])
    x[2] = (x[2] + np.pi) % (2 * np.pi) - np.pi
    return x, P


def park(clock):
    rows = mapping.read(Path(os.environ["SQRTSLR_DATA"]) / "park" / "victoria_park.txt")
    check = agrees(mapping.mapped(rows)[0].state, tuple)
    entries = {
        OURS: Entry(partial(mapping.mapped, rows), context=ONE_THREAD),
        "NumPy": Entry(partial(mapped_by_numpy, rows), check, ONE_THREAD),
    }
    return against_peers(clock.race(entries, len(rows)), 1)._replace(compiling="")


def by_bank(bank, frames):
    for ys, born in frames:
        bank.predict()
        nis, ids = bank.preview(ys).nis, bank.ids
        bank.update(ids[2:], ys[2:])
        bank.remove(ids[:2])
        bank.add(ss.Gaussian(born, chol=START.chol))
    return nis


def by_numpy(x, P, frames):
    new = np.tile(START.cov, (2, 1, 1))
    for ys, born in frames:
        x, P = x @ F.T, F @ P @ F.T + Q
        inverse = np.linalg.inv(P[:, :4, :4] + R)
        misses = ys - x[:, None, :4]
        nis = np.einsum("kmi,kmi->km", misses @ inverse, misses)
        gain = P[2:, :, :4] @ inverse[2:]
        x[2:] += (gain @ (ys[2:] - x[2:, :4])[..., None])[..., 0]
        P[2:] -= gain @ P[2:, :4]
        x, P = np.concatenate([x[2:], born]), np.concatenate([P[2:], new])
    return nis, x, P


def frame(count, clock):
    means = np.random.default_rng(0).uniform(0, 500, (count + 2 * FRAMES, 7)) * (np.arange(7) < 4)
    frames = [
        (means[k : k + count, :4] + 1, means[k + count :][:2]) for k in range(0, 2 * FRAMES, 2)
    ]
    first, bank = ss.Gaussian(means[:count], chol=START.chol), ss.FilterBank(BOXES)

    def refill():
        bank.remove(bank.ids)
        bank.add(first)

    def check(found):
        refill()
        if not np.allclose(found[0], by_bank(bank, frames), rtol=1e-9):
            raise Disagreement("its NIS differ")
        agrees(bank.state, tuple)(found[1:])

    entries = {
        OURS: Entry(partial(by_bank, bank, frames), None, ONE_THREAD, refill),
        "NumPy": Entry(partial(by_numpy, *of_result(first), frames), check, ONE_THREAD),
    }
    return against_peers(clock.race(entries, FRAMES), 2)._replace(compiling="")


ROWS = {f"a frame of a bank of {count}": partial(frame, count) for count in (10, 100, 1000)}
if os.environ.get("SQRTSLR_DATA"):
    ROWS["mapping Victoria Park"] = park
