"""Track four targets that cross, among false detections, and draw them."""

from collections import Counter, defaultdict

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import linear_sum_assignment

import sqrtslr as ss

GATE = 13.8  # the NIS that 99.9% of a track's own detections stay below
CONFIRMED = 5  # a track with this many detections is believed
rng = np.random.default_rng(0)

# The targets pass the centre within a few frames of each other. Each is seen in 9 frames of 10.
velocities = np.array([[1.5, 0.3], [-1.0, 1.1], [0.2, -1.4], [-1.2, -0.9]])
truth = (np.arange(60)[:, None, None] - np.c_[[28, 30, 31, 33]]) * velocities
frames = [
    np.vstack([seen + rng.normal(0, 0.3, seen.shape), rng.uniform(-50, 50, (rng.poisson(4), 2))])
    for seen in (places[rng.random(4) < 0.9] for places in truth)
]

prior = ss.Gaussian([0, 0, 0, 0], std=[0.3, 0.3, 1, 1])
bank = ss.FilterBank(ss.Model(prior, ss.models.constant_velocity(0.05, 1), ss.models.position(0.3)))
hits, misses, paths = Counter(), Counter(), defaultdict(list)
for frame, detections in enumerate(frames):
    bank.predict()
    pairs = bank.preview(detections)  # of every track with every detection
    fits = pairs.nis < GATE
    # The likelihood favours a sure track over a vague one, which NIS alone would not.
    rows, columns = linear_sum_assignment(np.where(fits, -pairs.log_likelihood, 20))
    rows, columns = rows[fits[rows, columns]], columns[fits[rows, columns]]
    found = bank.ids[rows]
    bank.update(found, detections[columns])

    hits.update(found)
    misses = Counter({id_: 0 if id_ in found else misses[id_] + 1 for id_ in bank.ids})
    bank.remove(
        [id_ for id_, count in misses.items() if count > (4 if hits[id_] >= CONFIRMED else 1)]
    )
    strangers = np.delete(detections, columns, axis=0)
    bank.add(ss.Gaussian(np.hstack([strangers, 0 * strangers]), chol=prior.chol))
    for id_, mean in zip(bank.ids, bank.state.mean, strict=True):
        if hits[id_] >= CONFIRMED:
            paths[id_].append((frame, mean[:2]))

plt.plot(*np.vstack(frames).T, ".", color="0.7", markersize=3, label="detections")
for id_, path in paths.items():
    plt.plot(*np.transpose([place for _, place in path]), label=f"track {id_}")
plt.axis("equal")
plt.legend()
plt.show()
