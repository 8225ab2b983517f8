"""Fuse two sensors that report at different rates, one measurement at a time."""

import numpy as np

import sqrtslr as ss

gps = ss.models.position(std=3.0)  # once a second
beacon = ss.models.range(std=0.2, sensor=(30, -20))  # about five times a second

# The state is (x, y, vx, vy). The time step varies, so it is named here and given at each step.
motion = ss.models.constant_velocity(accel_std=0.3, dt="dt")
model = ss.Model(ss.Gaussian([0, 0, 0, 0], std=[10, 10, 3, 3]), motion, gps)


def position_at(time):
    """A boat on a wide circle stands in for the real world."""
    return 50 * np.array([np.sin(time / 25), 1 - np.cos(time / 25)])


def messages(rng):
    """Yield (time, sensor, measurement) in order of time."""
    for second in range(60):
        for time in second + np.sort(rng.random(5)):
            distance = np.linalg.norm(position_at(time) - (30, -20))
            yield time, beacon, distance + rng.normal(0, 0.2)
        reflection = 80 if second == 40 else 0  # one fix is far off
        yield second + 1, gps, position_at(second + 1) + rng.normal(0, 3, 2) + reflection


# The gate turns away any measurement that the estimate makes very unlikely.
tracker = ss.Filter(model, gate=0.9999)
now = 0.0
for time, sensor, measurement in messages(np.random.default_rng(0)):
    tracker.predict(dt=time - now)
    now = time
    if tracker.update(measurement, sensor).rejected:
        print(f"rejected a measurement at {time:.1f} s")

print("estimate:", tracker.state.mean[:2].round(1), "+/-", tracker.state.std[:2].round(1))
print("truth:   ", position_at(now).round(1))
