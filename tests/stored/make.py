"""Store one object of each kind, for later releases to open.

Run it when the format changes, and keep the earlier files as they are.
"""

import pickle
from pathlib import Path

import numpy as np

import sqrtslr as ss
from sqrtslr._base.stored import FORMAT

Y = np.array([[4.5, 0.7], [4.7, np.nan], [5.0, 0.6]])
INPUTS = {"dt": [1.0, 0.5, 2.0]}


def objects():
    prior = ss.Gaussian([3, 3, 0.3, 0, 0.1], std=[0.3, 0.3, 0.1, 0.1, 0.2])
    sensors = ss.models.stack(ss.models.range(0.2), ss.models.bearing(0.1))
    model = ss.Model(prior, ss.models.coordinated_turn(0.05, 0.05, "dt"), sensors)
    online = ss.Filter(model, lag=3, gate=0.999)
    for row in range(2):
        online.predict(dt=INPUTS["dt"][row])
        update = online.update(Y[row])
    return {
        "model": model,
        "function": ss.Conditional(np.sin, cov=[1, 2, 3, 4, 5], angles=[4]),
        "affine": ss.regress(ss.models.range_bearing(0.2, 0.1), prior),
        "rules": [
            ss.rules.SphericalRadial(),
            ss.rules.GaussHermite(3),
            ss.rules.Unscented(1.5, 2, 1),
            ss.rules.Cubature(5**0.5 * np.r_[np.eye(5), -np.eye(5)], np.full(10, 0.1)),
            ss.rules.Taylor(),
        ],
        "online": online,
        "update": update,
        "results": [
            ss.filter(model, np.stack([Y, Y]), inputs=INPUTS, dtype="float32"),
            ss.smooth(model, Y, inputs=INPUTS),
            ss.iterated_smooth(model, Y, inputs=INPUTS, iterations=3, tol=0),
        ],
    }


if __name__ == "__main__":
    with Path(__file__).with_name(f"format{FORMAT}.pickle").open("xb") as file:
        pickle.dump(objects(), file, protocol=4)
