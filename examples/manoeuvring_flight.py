"""Track an aircraft that flies straight legs and turns, with a model that switches between them."""

import matplotlib.pyplot as plt
import numpy as np

import sqrtslr as ss

# The flight: legs of so many seconds, at so many degrees a second, and 150 m/s throughout.
legs = [(70, 0), (30, 3), (60, 0), (45, -4), (70, 0), (25, 2), (60, 0)]
rate = np.radians(np.repeat([turn for _, turn in legs], [seconds for seconds, _ in legs]))
heading = np.cumsum(rate) - rate / 2
velocity = 150 * np.column_stack([np.cos(heading), np.sin(heading)])
truth = np.array([-9e3, 6e3]) + np.cumsum(velocity, axis=0)
y = truth + np.random.default_rng(0).normal(0, 50, truth.shape)

# The modes share one state, (x, y, vx, vy, turn rate), and here one prior and one sensor.
prior = ss.Gaussian([-9e3, 6e3, 150, 0, 0], std=[100, 100, 20, 20, 0.02])
sensor = ss.models.position(50)


def turning(levels):
    return ss.Model(prior, ss.models.coordinated_turn(*levels, dt=1.0), sensor)


# A straight leg forgets the turn rate, and leaves a wide spread for a turn to start from.
ahead = np.diag([1.0, 1, 1, 1, 0]) + np.eye(5, k=2) * [0, 0, 1, 1, 0]
straight = ss.Model(prior, ss.Conditional(ahead, std=[0, 0, 0.1, 0.1, 0.05]), sensor)
model = ss.Switching([straight, turning([0.3, 0.002])], switch=[[0.98, 0.02], [0.03, 0.97]])

# Its rival is one turn model, with the noise levels that suit this very flight best.
single = ss.fit(turning, [1, 0.01], y, bounds=(0, None), method="smoother").model


def miss(estimate):
    return np.sqrt(np.mean(np.sum((estimate.mean[:, :2] - truth) ** 2, axis=1)))


filtered, smoothed = (run(model, y, dtype="float32") for run in (ss.filter, ss.smooth))
print(f"filter: {miss(filtered):.1f} m off, where one model is {miss(ss.filter(single, y)):.1f}")
print(f"smoother: {miss(smoothed):.1f} m off, where one model is {miss(ss.smooth(single, y)):.1f}")

_, (above, below) = plt.subplots(2, height_ratios=[2, 1], layout="constrained")
ss.plot.track(smoothed, y=y, names=["east (m)", "north (m)"], ax=above)
below.fill_between(range(len(y)), rate != 0, color="0.85", label="true turns")
below.plot(filtered.modes[:, 1], label="filter")
below.plot(smoothed.modes[:, 1], label="smoother")
below.set(xlabel="time (s)", ylabel="probability of a turn")
below.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
plt.show()
