"""Track a turning aircraft with a radar, and check the answer."""

import matplotlib.pyplot as plt
import numpy as np

import sqrtslr as ss

# A model says where the state starts, how it moves, and what is measured.
# Here the state is (x, y, vx, vy, turn rate), in metres, seconds and radians.
model = ss.Model(
    prior=ss.Gaussian([1000, 2000, 80, 0, 0.05], std=[100, 100, 10, 10, 0.02]),
    transition=ss.models.coordinated_turn(accel_std=0.5, turn_std=0.01, dt=1.0),
    observation=ss.models.range_bearing(range_std=20, bearing_std=0.03),
)

# Simulated data come with the truth. NaN marks the scans that the radar missed.
truth, y = ss.simulate(model, 100, rng=1)
y[50:60] = np.nan

# The filter uses only the past. The smoother uses every row, so it does better.
filtered = ss.filter(model, y)
smoothed = ss.iterated_smooth(model, y)
for name, estimate in (("filter", filtered), ("smoother", smoothed)):
    miss = np.linalg.norm(estimate.mean[:, :2] - truth[:, :2], axis=1)
    print(f"{name}: {miss.mean():.1f} m from the truth, on average")

# Are the stated uncertainties right? NIS tells without the truth, so it works on real data too.
nis = ss.diagnostics.nis(filtered)
print(nis)

ax = ss.plot.track(filtered, truth=truth, names=["east (m)", "north (m)"], label="filter")
ss.plot.track(smoothed, ax=ax, label="smoother")
ss.plot.consistency(nis)
plt.show()
