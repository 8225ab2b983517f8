"""Navigate with an IMU at 100 Hz and satellite fixes at 1 Hz, and ride out a loss of the fixes."""

import matplotlib.pyplot as plt
import numpy as np

import sqrtslr as ss
from sqrtslr import quaternion

DT, ROWS_TO_A_FIX = 0.01, 100
GRAVITY = np.array([0, 0, -9.81])  # the axes are east, north and up, on a flat and still Earth
ANTENNA = np.array([-0.5, 0, 1.0])  # from the IMU, in the body's frame

# The state is 16 numbers, and has a spread of 15: the quaternion's is a rotation vector.
POSITION, VELOCITY, ATTITUDE = slice(0, 3), slice(3, 6), slice(6, 10)
ACCEL_BIAS, GYRO_BIAS = slice(10, 13), slice(13, 16)


@ss.trace
def move(x, w, accel, gyro):
    """One IMU sample. w is the noise of its six readings, and then the steps of their biases."""
    force = accel - x[ACCEL_BIAS] - w[0:3]
    rate = gyro - x[GYRO_BIAS] - w[3:6]
    acceleration = quaternion.rotate(x[ATTITUDE], force) + GRAVITY
    return np.r_[
        x[POSITION] + DT * x[VELOCITY] + DT**2 / 2 * acceleration,
        x[VELOCITY] + DT * acceleration,
        quaternion.multiply(x[ATTITUDE], quaternion.exp(DT * rate)),
        x[ACCEL_BIAS] + w[6:9],
        x[GYRO_BIAS] + w[9:12],
    ]


@ss.trace
def antenna(x):
    return x[POSITION] + quaternion.rotate(x[ATTITUDE], ANTENNA)


NOISE = np.repeat([0.05, 0.003, 5e-5, 2e-6], 3)  # of w, in one sample
FIX_STD = np.array([1.0, 1.0, 2.0])
model = ss.Model(
    prior=ss.Gaussian(
        [0, 0, 50, 10, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0],
        std=[3, 3, 3, 0.5, 0.5, 0.5, 0.03, 0.03, 0.1, *[0.05] * 3, *[0.002] * 3],
        rotations=[6],
    ),
    transition=ss.Conditional(move, std=NOISE, rotations=[6], additive=False),
    observation=ss.Conditional(antenna, std=FIX_STD),
)


def flight(rows, rng):
    """A drone's weaving flight. Return its states, what its IMU reads, and its fixes."""
    x, draw = model.prior.mean.copy(), model.prior.chol @ rng.normal(size=15)
    x[:6] += draw[:6]
    x[ATTITUDE] = quaternion.multiply(x[ATTITUDE], quaternion.exp(draw[6:9]))
    x[10:] += draw[9:]
    states, accel, gyro = np.empty((rows, 16)), np.empty((rows, 3)), np.empty((rows, 3))
    for row, w in enumerate(NOISE * rng.normal(size=(rows, 12))):
        t = row * DT
        turn = 0.25 * np.cos(t / 10)
        acceleration = np.array([-turn * x[4], turn * x[3], -0.5 * x[5]]) + 0.4 * np.cos(t / 2)
        rates = np.array([0.2 * np.cos(t), 0.1 * np.cos(0.7 * t), turn])
        force, rate = quaternion.rotate(
            quaternion.conjugate(x[ATTITUDE]), [acceleration - GRAVITY, rates]
        )
        accel[row], gyro[row] = force + x[ACCEL_BIAS] + w[0:3], rate + x[GYRO_BIAS] + w[3:6]
        states[row] = x = move(x, w, accel[row], gyro[row])

    # There is a row for each IMU sample. The slower clock's rows have a fix, and the rest NaN.
    fixes = np.full((rows, 3), np.nan)
    for row in range(ROWS_TO_A_FIX - 1, rows, ROWS_TO_A_FIX):
        fixes[row] = antenna(states[row]) + FIX_STD * rng.normal(size=3)
    return states, {"accel": accel, "gyro": gyro}, fixes


if __name__ == "__main__":
    time = DT * np.arange(1, 9001)
    truth, imu, y = flight(len(time), np.random.default_rng(0))
    y[(time > 55) & (time < 70)] = np.nan  # no satellites in view

    filtered = ss.filter(model, y, inputs=imu)
    smoothed = ss.smooth(model, y, inputs=imu)
    for name, estimate in (("filter", filtered), ("smoother", smoothed)):
        miss = np.linalg.norm((estimate.mean - truth)[:, POSITION], axis=1)
        back = quaternion.conjugate(estimate.mean[:, ATTITUDE])
        turn = np.linalg.norm(quaternion.log(quaternion.multiply(back, truth[:, ATTITUDE])), axis=1)
        print(f"{name}: {miss.mean():.1f} m and {np.degrees(turn.mean()):.2f}° off, on average")

    # If the stated uncertainties are right, NEES is about 15.
    nees = ss.diagnostics.nees(filtered, truth)
    print(nees)

    figure = plt.figure(figsize=(12, 6.5), layout="constrained")
    axes = figure.subplot_mosaic([["map", "up"], ["map", "bias"], ["map", "nees"]])
    places = {"names": ["east (m)", "north (m)"], "ax": axes["map"]}
    ss.plot.track(filtered, y=y, truth=truth, ellipses=30, label="filter", **places)
    ss.plot.track(smoothed, ellipses=0, label="smoother", **places)
    panels = {"names": ["height (m)", "gyro bias, z (rad/s)"], "ax": [axes["up"], axes["bias"]]}
    ss.plot.states(filtered, [2, 15], truth=truth, time=time, label="filter", **panels)
    ss.plot.states(smoothed, [2, 15], time=time, label="smoother", **panels)
    ss.plot.consistency(nees, time=time, ax=axes["nees"])
    axes["bias"].set_xlabel("")
    axes["nees"].set_xlabel("time (s)")
    plt.show()
