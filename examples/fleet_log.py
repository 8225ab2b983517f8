"""Smooth a fleet's raw log in one call: shuffled rows, irregular times and wild fixes."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import sqrtslr as ss

# The state is (east, north, and their speeds). "dt" names an input, which a table supplies.
motion = ss.models.constant_velocity(accel_std=0.4, dt="dt")
rng = np.random.default_rng(1)


def drive(vehicle, fixes):
    """Simulate one vehicle's part of the log, in which one fix in 25 is 50 m to 50 km off."""
    start = ss.Gaussian([0, 0, 0, 0], std=[300, 300, 3, 3])
    dt = rng.exponential(2.0, fixes)
    model = ss.Model(start, motion, ss.models.position(std=5))
    truth, y = ss.simulate(model, fixes, inputs={"dt": dt}, rng=rng)
    wild = (rng.random(fixes) < 0.04) & (np.arange(fixes) > 0)
    error = wild * 50 * 1000 ** rng.random(fixes) * np.exp(2j * np.pi * rng.random(fixes))
    seconds = rng.uniform(0, 120) + np.cumsum(dt)
    return pd.DataFrame(
        {
            "vehicle": vehicle,
            "time": pd.Timestamp("2025-06-02 08:00", tz="UTC") + pd.to_timedelta(seconds, "s"),
            "east": y[:, 0] + error.real,
            "north": y[:, 1] + error.imag,
            "true_east": truth[:, 0],
            "true_north": truth[:, 1],
            "wild": wild,
        }
    )


fleet = {"bus": 160, "taxi": 120, "van": 90, "truck": 45}
log = pd.concat([drive(*entry) for entry in fleet.items()], ignore_index=True)
log = log.sample(frac=1, random_state=rng)

# The table sorts and groups the rows. Each vehicle starts at rest, near its first fix.
table = ss.Table(log, y=["east", "north"], time="time", by="vehicle")
prior = ss.Gaussian(np.pad(table.first, [(0, 0), (0, 2)]), std=[20, 20, 10, 10])

# With dof=4 the sensor's noise is Student's t, so a wild fix gets next to no weight.
result = ss.smooth(ss.Model(prior, motion, ss.models.position(std=5, dof=4)), table)

# The result's rows are the log's own, so they compare directly.
miss = np.linalg.norm(result.mean[:, :2] - log[["true_east", "true_north"]], axis=1)
doubted = result.weights[:, 0] < 0.25
print(f"{miss.mean():.1f} m from the truth on average, and {miss.max():.1f} m at worst")
print(f"{doubted.sum()} of {len(log)} fixes down-weighted; {log['wild'].sum()} were wild")

ss.plot.track(result, y=table, names=["east (m)", "north (m)"])
ss.plot.states(result, [0, 2], y=table, names=["east (m)", "speed east (m/s)"])
plt.show()
