"""Published figures, and those of an independent prototype, on public data sets."""

import gzip
import json

import numba
import numpy as np
import pandas as pd
import polars as pl
import pytest
from exported import Exported
from numpy.testing import assert_allclose
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

import sqrtslr as ss

SHIPS = "ships/SolentAIS_20160112_130211.csv"


def rmse(error):
    return np.sqrt(np.mean(np.square(error, dtype=float), axis=0))


def wrapped(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


@pytest.fixture(scope="module")
def pendulum(data):
    """From Särkkä and Svensson, Bayesian Filtering and Smoothing, 2nd edition."""
    stored = json.loads((data / "pendulum" / "pendulum.json").read_text())
    return np.array(stored["X"])[0], np.ravel(stored["Y"])


def pendulum_model(jacobians=False):
    dt = 0.01
    move = ss.Conditional(
        lambda x: (x[0] + dt * x[1], x[1] - 9.81 * dt * np.sin(x[0])),
        cov=0.01 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]),
        jacobian=(lambda x: [[1, dt], [-9.81 * dt * np.cos(x[0]), 1]]) if jacobians else None,
    )
    slope = (lambda x: [np.cos(x[0]), 0]) if jacobians else None
    look = ss.Conditional(lambda x: np.sin(x[0]), cov=0.1, jacobian=slope)
    return ss.Model(ss.Gaussian([0, 0], cov=1), move, look)


@pytest.mark.parametrize(
    ("rule", "filtered", "smoothed"),
    [
        (ss.rules.SphericalRadial(), 0.1141966031380275, 0.04064624229594188),
        (ss.rules.GaussHermite(5), 0.0998062421916222, 0.03710181978632009),
        (ss.rules.Unscented(1, 0, 1), 0.09524392125923083, 0.036617555415464256),
        (ss.rules.Taylor(), 0.16830859061153763, 0.057446202494837),
    ],
)
def test_pendulum(pendulum, rule, filtered, smoothed, backend, dtype):
    angle, y = pendulum
    for estimator, published in ((ss.filter, filtered), (ss.smooth, smoothed)):
        result = estimator(pendulum_model(True), y, rule=rule, backend=backend, dtype=dtype)
        tol = 1e-11 if dtype == "float64" else 1e-4
        assert rmse(result.mean[:, 0] - angle) == pytest.approx(published, abs=tol)


def test_pendulum_by_differences(pendulum, backend):
    angle, y = pendulum
    result = ss.smooth(pendulum_model(), y, rule=ss.rules.Taylor(), backend=backend)
    assert rmse(result.mean[:, 0] - angle) == pytest.approx(0.057446202494837, abs=1e-7)


def test_pendulum_iterated(pendulum, backend, dtype):
    angle, y = pendulum
    options = {"rule": ss.rules.GaussHermite(3), "backend": backend, "dtype": dtype}
    tol = 1e-11 if dtype == "float64" else 1e-4
    filtered = ss.filter(pendulum_model(), y, update_iterations=10, **options)
    assert rmse(filtered.mean[:, 0] - angle) == pytest.approx(0.14055766458714145, abs=tol)
    result = ss.iterated_smooth(pendulum_model(), y, iterations=10, tol=0, init=filtered, **options)
    assert rmse(result.mean[:, 0] - angle) == pytest.approx(0.034733224044175594, abs=tol)


@pytest.fixture(scope="module")
def woods(data):
    """A wheeled robot among landmarks, from T. D. Barfoot, University of Toronto."""
    file = {k: np.squeeze(v) for k, v in loadmat(data / "woods" / "dataset2.mat").items()}
    landmarks, ahead = np.ascontiguousarray(file["l"]), float(file["d"])
    speed_std, turn_std = np.sqrt(file["v_var"]), np.sqrt(file["om_var"])

    @numba.njit
    def move(x, v, om):
        return x[0] + 0.1 * v * np.cos(x[2]), x[1] + 0.1 * v * np.sin(x[2]), x[2] + 0.1 * om

    @numba.njit
    def slip(x):
        step = 0.1 * speed_std
        return (step * np.cos(x[2]), 0.0), (step * np.sin(x[2]), 0.0), (0.0, 0.1 * turn_std)

    @numba.njit
    def laser(x):
        out = np.empty(34)
        for k in range(17):
            east = landmarks[k, 0] - x[0] - ahead * np.cos(x[2])
            north = landmarks[k, 1] - x[1] - ahead * np.sin(x[2])
            out[k], out[17 + k] = np.hypot(east, north), np.arctan2(north, east) - x[2]
        return out

    truth = np.column_stack([file["x_true"], file["y_true"], file["th_true"]])
    model = ss.Model(
        ss.Gaussian(truth[0], cov=[1, 1, 0.1]),
        ss.Conditional(move, factor=slip, angles=[2]),
        ss.Conditional(
            laser, cov=np.repeat([file["r_var"], file["b_var"]], 17), angles=range(17, 34)
        ),
        predict_first=False,
    )
    y = np.where(np.tile(file["r"] > 0, 2), np.hstack([file["r"], file["b"]]), np.nan)

    def errors(result):
        error = (result.mean - truth)[file["true_valid"] == 1]
        return rmse(np.column_stack([error[:, :2], wrapped(error[:, 2])]))

    return model, y, {"v": file["v"], "om": file["om"]}, errors


def test_woods(woods, backend, dtype):
    model, y, inputs, errors = woods
    options = {"inputs": inputs, "backend": backend, "dtype": dtype}
    # The figures have six decimals, and the log-likelihoods three.
    close, likely = (1e-6, 1e-3) if dtype == "float64" else (1e-5, 2)
    filtered = ss.filter(model, y, **options)
    assert_allclose(errors(filtered), [0.038187, 0.050510, 0.028468], atol=close, rtol=0)
    assert filtered.log_likelihood == pytest.approx(172939.905, abs=likely)
    smoothed = ss.smooth(model, y, **options)
    assert_allclose(errors(smoothed), [0.042047, 0.036343, 0.042130], atol=close, rtol=0)
    iterated = ss.iterated_smooth(model, y, iterations=3, tol=0, **options)
    assert_allclose(errors(iterated), [0.041865, 0.035871, 0.041069], atol=close, rtol=0)
    assert iterated.log_likelihood == pytest.approx(173519.228, abs=likely)


def test_helicopter(data, backend, dtype):
    """ADS-B reports from Xavier Olive's traffic library. The reported speed is the check."""
    with gzip.open(data / "helicopter" / "rega_zh.json.gz") as file:
        reports = json.load(file)
    fields = "last_position", "latitude", "longitude", "groundspeed"
    table = np.array([[report[name] for name in fields] for report in reports], float)
    time, latitude, longitude, knots = table[np.unique(table[:, 0], return_index=True)[1]].T
    assert len(time) == 337
    east = np.radians(longitude - longitude[0]) * np.cos(np.radians(latitude[0]))
    y = 6371000 * np.column_stack([east, np.radians(latitude - latitude[0])])
    model = ss.Model(
        ss.Gaussian(np.zeros(5), std=[20, 20, 50, 50, 0.05]),
        ss.models.coordinated_turn(accel_std=1, turn_std=0.02, dt="dt"),
        ss.models.position(10),
    )
    inputs = {"dt": np.diff(time, prepend=time[0]) / 1000}
    for estimator, expected in ((ss.filter, 2.19), (ss.smooth, 0.62), (ss.iterated_smooth, 0.58)):
        mean = estimator(model, y, inputs=inputs, backend=backend, dtype=dtype).mean
        error = np.hypot(mean[:, 2], mean[:, 3]) - knots * 1852 / 3600
        assert rmse(error) == pytest.approx(expected, abs=0.005)


def test_lidar_and_radar(data, backend, dtype):
    """Udacity's simulated drive, on which the two sensors take turns."""
    text = (data / "lidar_radar" / "obj_pose-laser-radar-synthetic-input.txt").read_text()
    y, truth = np.full((500, 5), np.nan), np.empty((500, 4))
    for row, line in enumerate(text.splitlines()):
        kind, *numbers = line.split()
        first, size = (0, 2) if kind == "L" else (2, 3)
        y[row, first : first + size], truth[row] = numbers[:size], numbers[size + 1 : size + 5]

    def radar(x):
        distance = np.hypot(x[0], x[1])
        return distance, np.arctan2(x[1], x[0]), (x[0] * x[2] + x[1] * x[3]) / distance

    dt, axes = 0.05, np.eye(2)
    model = ss.Model(
        ss.Gaussian([*y[0, :2], 0, 0], cov=[1, 1, 1000, 1000]),
        ss.Conditional(
            np.kron([[1, dt], [0, 1]], axes), factor=3 * np.kron([[dt**2 / 2], [dt]], axes)
        ),
        ss.models.stack(
            ss.models.position(0.15), ss.Conditional(radar, std=[0.3, 0.03, 0.3], angles=[1])
        ),
        predict_first=False,
    )
    y[0] = np.nan
    extended = ss.filter(model, y, rule=ss.rules.Taylor(), backend=backend, dtype=dtype)
    assert_allclose(rmse(extended.mean - truth), [0.0972, 0.0854, 0.4509, 0.4396], atol=1e-4)
    smoothed = ss.smooth(model, y, backend=backend, dtype=dtype)
    assert_allclose(rmse(smoothed.mean - truth), [0.0406, 0.0557, 0.0905, 0.1031], atol=1e-4)


def ships_model(table, noise=5, dof=4):
    prior = ss.Gaussian(np.pad(table.first, ((0, 0), (0, 2))), std=[100, 100, 10, 10])
    return ss.Model(
        prior, ss.models.constant_velocity(0.1, "dt"), ss.models.position(noise, dof=dof)
    )


def ships_table(log):
    return ss.Table(log, ["east", "north"], time="Time", by="MMSI")


def speed_error(estimate, log):
    return rmse(np.hypot(*estimate.mean[:, 2:].T) * 3600 / 1852 - np.asarray(log["SOG_knots"]))


@pytest.fixture(scope="module")
def ships(data):
    """AIS reports in the Solent, shuffled and not cleaned. One longitude is wild."""
    log = pd.read_csv(data / SHIPS, parse_dates=["Time"]).sample(frac=1, random_state=0)
    log["east"] = 70545 * (log.Longitude_degrees + 1.1)
    log["north"] = 111244 * (log.Latitude_degrees - 50.77)
    return log


def test_ships_from_pandas_and_from_polars(ships, data):
    table = ships_table(ships)
    estimate = ss.smooth(ships_model(table), table)
    assert (len(table.tracks), estimate.mean.shape) == (91, (18623, 4))
    assert speed_error(estimate, ships) < 0.7
    gaussian = ss.smooth(ships_model(table, dof=None), table)
    assert speed_error(gaussian, ships) == pytest.approx(1201, abs=1)

    log = pl.read_csv(data / SHIPS, try_parse_dates=True)[ships.index.to_numpy()].with_columns(
        east=70545 * (pl.col("Longitude_degrees") + 1.1),
        north=111244 * (pl.col("Latitude_degrees") - 50.77),
    )
    table = ships_table(log)
    # The two parsers may differ in a number's last digit.
    assert_allclose(ss.smooth(ships_model(table), table).mean, estimate.mean, rtol=0, atol=1e-5)


def test_ships_position_noise(ships):
    table = ships_table(ships)
    fitted = ss.fit(lambda p: ships_model(table, p[0]), [50.0], table, bounds=(0.01, None))
    assert fitted.converged
    assert fitted.params[0] < 20


@pytest.fixture(scope="module")
def imu(data):
    """Fast rotations with optical truth, from the BROAD benchmark of Laidig and others."""
    file = loadmat(data / "attitude" / "07_undisturbed_fast_rotation_B.mat")
    force, field = file["imu_acc"], file["imu_mag"]
    field = field / np.linalg.norm(field, axis=1, keepdims=True)
    up, north = force[:500].mean(axis=0), field[:500].mean(axis=0)
    east = np.cross(north, up)
    axes = np.array([east, np.cross(up, east), up], float)
    start = Rotation.from_matrix(axes / np.linalg.norm(axes, axis=1, keepdims=True))
    model = ss.Model(
        ss.Gaussian([*start.as_quat(), 0, 0, 0], std=[0.1] * 3 + [0.01] * 3, rotations=[0]),
        ss.models.attitude(0.005, 1e-5, 1 / file["sampling_rate"].item()),
        ss.models.stack(
            ss.models.direction(1, (0, 0, 9.81)),
            ss.models.direction(0.1, start.apply(north / np.linalg.norm(north))),
        ),
    )
    truth = np.roll(file["opt_quat"], -1, axis=1)
    scored = file["movement"].ravel().astype(bool) & ~np.isnan(truth).any(axis=1)
    return model, np.hstack([force, field]), {"gyro": file["imu_gyr"]}, truth, scored


def degrees_between(p, q):
    return np.degrees((Rotation.from_quat(p).inv() * Rotation.from_quat(q)).magnitude())


@pytest.mark.parametrize(("estimator", "most"), [(ss.filter, 2.08), (ss.smooth, 1.65)])
def test_attitude(imu, estimator, most, backend):
    model, y, inputs, truth, scored = imu
    double, single = (
        estimator(model, y, inputs=inputs, backend=backend, dtype=dtype).mean[:, :4]
        for dtype in ("float64", "float32")
    )
    assert rmse(degrees_between(double[scored], truth[scored])) <= most
    assert degrees_between(double, single).max() < 0.01


@pytest.mark.parametrize("width", [6, 3])
def test_attitude_exported(imu, width, dtype, tmp_path):
    """With the magnetometer, and with it silent."""
    model, y, inputs, *_ = imu
    y = np.where(np.arange(6) < width, y, np.nan)
    device, found = Exported(model, tmp_path, dtype, level="-Os"), []
    for gyro, row in zip(inputs["gyro"], y, strict=True):
        device.call("predict", gyro)
        device.call("update", row)
        found.append(device.mean.copy())
    expected = ss.filter(model, y, inputs=inputs, dtype="float64")
    gaps = np.radians(degrees_between(np.array(found)[:, :4], expected.mean[:, :4]))
    share = {"float64": 1e-6, "float32": 0.01}[dtype]  # of a standard deviation
    assert (gaps / np.linalg.norm(expected.std[:, :3], axis=1)).max() < share
    assert_allclose(np.linalg.norm(device.chol, axis=1), expected.std[-1], rtol=share)


@pytest.mark.parametrize("estimator", [ss.filter, ss.smooth])
def test_attitude_without_the_magnetometer(imu, estimator, backend, dtype):
    nine, y, inputs, truth, scored = imu
    model = ss.Model(nine.prior, nine.transition, ss.models.direction(1, (0, 0, 9.81)))
    result = estimator(model, y[:, :3], inputs=inputs, backend=backend, dtype=dtype)
    errors = degrees_between(result.mean[scored, :4], truth[scored])
    claimed = np.degrees(np.linalg.norm(result.std[scored, :3], axis=1))
    assert rmse(errors) < 8
    assert np.mean(errors < 2 * claimed) > 0.95
    # An extended filter with its error fixed in the world ends at about 16 degrees.
    assert 14 < np.degrees(np.linalg.norm(result.std[-1, :3])) < 18
