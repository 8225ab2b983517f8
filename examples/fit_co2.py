"""Find the seasons in weekly CO2 from Mauna Loa, with no given length of a year, and forecast."""

import matplotlib.pyplot as plt
import numpy as np
from statsmodels.datasets import co2

import sqrtslr as ss

# A pandas Series in ppm. Weeks with no measurement are NaN, and need no special care.
weekly = co2.load_pandas().data["co2"][:"1969"]
y, held_back = weekly[:"1967"], weekly["1968":]


# The state is (level, growth, phase, frequency, amplitude, and two weights of an overtone).
# The unknown frequency is part of it: each week, the phase advances by that much.
step = np.eye(7)
step[0, 1] = step[2, 3] = 1


def concentration(x):
    """With vectorized=True, this gets many states at once, along the leading axes."""
    level, phase, amplitude = x[..., 0], x[..., 2], x[..., 4]
    overtone = x[..., 5] * np.cos(2 * phase) + x[..., 6] * np.sin(2 * phase)
    return level + amplitude * np.cos(phase) + overtone


def build(params):
    level_std, noise_std = params
    guess = 2 * np.pi / 45  # a cycle of 45 weeks, give or take 7
    return ss.Model(
        ss.Gaussian([315, 0, -0.5, guess, 2.5, 0, 0], std=[1, 0.03, 0.4, 0.02, 0.5, 0.5, 0.5]),
        ss.Conditional(step, std=[level_std, 1e-4, 0.003, 0, 0, 0, 0], angles=[2]),
        ss.Conditional(concentration, std=noise_std, vectorized=True),
    )


# Choose the two noise levels that make the data most likely.
fitted = ss.fit(build, [0.1, 0.3], y, bounds=(0, None), method="smoother")
print(fitted)

smoothed = ss.iterated_smooth(fitted.model, y)
frequency, spread = smoothed.mean[-1, 3], smoothed.std[-1, 3]
period = 7 * 2 * np.pi / frequency
print(f"the seasons repeat every {period:.1f} +/- {period * spread / frequency:.1f} days")

# Watch the filter learn the frequency. The plots take their dates from the index of y.
names = ["level (ppm)", "frequency (rad/week)"]
axes = ss.plot.states(ss.filter(fitted.model, y), [0, 3], names=names, label="filter")
ss.plot.states(smoothed, [0, 3], ax=axes, label="smoother")
ss.plot.consistency(ss.diagnostics.nis(smoothed))

# Forecast two years: run on over weeks of NaN, and ask what the sensor would read.
seen = ss.observe(fitted.model, ss.iterated_smooth(fitted.model, y.reindex(weekly.index)))
centre, half = seen.mean[:, 0], 1.96 * seen.std[:, 0]
_, ax = plt.subplots()
ax.fill_between(weekly.index, centre - half, centre + half, alpha=0.3, label="95% band")
ax.plot(y, "k.", markersize=2, label="fitted to these")
ax.plot(held_back, "r.", markersize=2, label="held back")
ax.set(ylabel="CO2 (ppm)")
ax.legend()
plt.show()
