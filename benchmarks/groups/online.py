"""One predict and one update from Python, with n = 5 and m = 2. sqrtslr runs the paper's compiled
model. turbo-ckf has no compiled nonlinear model, so it gets the easier work of a linear one, on
which the answers are compared. Its fastest way is shown, of TurboCKF's predict_linear_model and
update, its batch_parallel_step with one filter, and TurboSRCKF's predict and update.
"""

from functools import partial
from types import SimpleNamespace

import numpy as np
from report import against_peers
from timing import OURS, Entry, agrees
from turbo_ckf import TurboCKF, TurboSRCKF
from workloads import linear, linear_matrices, paper, tracks

import sqrtslr as ss

F, Q, _, R = linear_matrices(5, 2)
H = np.eye(2, 5)  # for which a callback is a mere slice


def ends_as(model, y):
    expected = ss.filter(model, y)
    last = SimpleNamespace(mean=expected.mean[-1], cov=expected.cov[-1], std=expected.std[-1])
    return agrees(last, tuple)


def ours(model, y):
    online, rows = ss.Filter(model), list(y)

    def run():
        online.state = model.prior
        for measured in rows:
            online.predict()
            online.update(measured)
        state = online.state
        return state.mean, state.cov

    return Entry(run, ends_as(model, y))


def stepping(kind, rows):
    peer = kind(dim_x=5, dim_z=2, dt=1.0, hx=lambda x: x[:, :2], fx=lambda x, dt: x @ F.T)
    peer.Q, peer.R = Q, R
    predict = partial(peer.predict_linear_model, F) if kind is TurboCKF else peer.predict

    def run():
        peer.x, peer.P = np.zeros(5), np.eye(5)
        for measured in rows:
            predict()
            peer.update(measured)
        return peer.x, peer.P

    return run


def bank_of_one(rows):
    mean, cov = np.zeros((1, 5)), np.eye(5)[None]
    for measured in rows:
        mean, cov, _, _ = TurboCKF.batch_parallel_step(mean, cov, measured, F, H, Q, R)
    return mean[0], cov[0]


def measure(clock):
    model = linear(F, Q, H, R)
    _, y = ss.simulate(model, paper.STEPS, rng=0)
    runs = {
        "predict_linear_model and update": stepping(TurboCKF, list(y)),
        "batch_parallel_step": partial(bank_of_one, list(y[:, None])),
        "TurboSRCKF": stepping(TurboSRCKF, list(y)),
    }
    peers = {f"turbo-ckf, {name}": Entry(run, ends_as(model, y)) for name, run in runs.items()}
    own = {OURS: ours(paper.MODEL, tracks()), "the linear model": ours(model, y)}
    times = clock.race(own | peers, paper.STEPS, 0.3)
    shown = {name: times[name] for name in (*own, min(peers, key=times.get))}
    return against_peers(shown, 2, beside=["the linear model"])


ROWS = {"online predict and update, compiled model": measure}
