"""Store the public kinds that make.py leaves out.

Run it when the format changes, and keep the earlier files as they are. To store a new kind under
a format that has its file, give a name for another: `make_more.py format2_more_rules.pickle`.
"""

import pickle
import sys
import warnings
from pathlib import Path

import numpy as np

import sqrtslr as ss
from sqrtslr._base.stored import FORMAT

# Three tracks of three rows, so that only a mark can say which axis an input has.
BATCH = np.sin(np.arange(18.0)).reshape(3, 3, 2)
BATCH[0, 1, 0] = np.nan
LEVELS = np.sin(np.arange(40) / 4) + 0.4 * np.cos(np.arange(40) ** 2)
COUNTS = np.array([[2, 5], [0, np.nan], [7, 9]])
WILD = [[0.5, 9.0], [-7.0, 0.6], [0.4, 0.3]]
# Each conditional takes six components (the turn five), and such of these as it names.
INPUTS = {"dt": 0.7, "noise": 0.3, "place": [-2.0, 1.0], "H": np.eye(2, 6) + 0.5}
# Two directions and a quaternion, from a body that turns by about a half turn in all.
TURNS = {"gyro": [[0.2, -0.1, rate] for rate in (1.6, 2.0, 1.2, 2.0)]}
SIGHTS = np.array(
    [
        [0.1, 0.1, 1.0, 0.7, -0.7, 0.0, 0.0, 0.0, 0.4, 0.9],
        [0.2, 0.0, 1.0, -0.2, -1.0, 0.1, np.nan, np.nan, np.nan, np.nan],
        [0.2, 0.0, 0.9, -0.7, -0.7, 0.1, -0.2, 0.1, -1.9, -0.7],
        [0.2, -0.1, 1.0, -1.0, 0.3, 0.2, 0.1, 0.0, 1.0, -0.1],
    ]
)


def conditionals():
    """Each with the names of its inputs."""
    models, A, B = ss.models, np.eye(6, k=1) - 0.2 * np.eye(6), np.eye(6)[:, 3:]
    made = {}
    for label, dt, names in ("fixed", 0.4, []), ("named", "dt", ["dt"]):
        made[f"velocity, {label}"] = models.constant_velocity([1, 2, 3], dt, dimensions=3), names
        made[f"acceleration, {label}"] = models.constant_acceleration(0.2, dt), names
        made[f"sde, {label}"] = models.linear_sde(A, B, dt), names
        made[f"turn, {label}"] = models.coordinated_turn(0.1, 0.02, dt), names
    for label, std, place in ("fixed", 0.2, [1.0, -3.0]), ("named", "noise", "place"):
        names = [std, place] if label == "named" else []
        for sensor in models.position, models.range, models.bearing:
            made[f"{sensor.__name__}, {label}"] = sensor(std, place, components=(2, 0)), names
        made[f"both, {label}"] = models.range_bearing(std, 0.05, place, components=(1, 3)), names
    made["matrix, named"] = ss.Conditional("H", factor=[[1, 2, 3], [0, 1, 0]]), ["H"]
    made["functions"] = ss.Conditional(np.sin, std=np.cosh, vectorized=True), []
    made["not additive"] = ss.Conditional(np.multiply, std=np.ones(6), additive=False), []
    made["stack"] = models.stack(made["matrix, named"][0], models.bearing(0.1)), ["H"]
    return made


def level(stds):
    step, sensor = (ss.Conditional(1, std=std) for std in stds)
    return ss.Model(ss.Gaussian(0, std=1), step, sensor, predict_first=False)


def errors():
    """Each with its message, which a later release may word otherwise."""
    y = np.zeros((2, 3, 1))
    y[1, 2] = 1
    exact = ss.Conditional(1, std=0)
    known = ss.Model(ss.Gaussian(0, std=0), exact, exact)
    scaled = ss.Conditional("F", std=0)
    logarithm = ss.Model(ss.Gaussian(1, std=0), scaled, ss.Conditional(np.log, std=1))
    calls = {
        ss.InputError: lambda: ss.filter(known, np.where(y, np.inf, 0)),
        ss.ModelError: lambda: ss.filter(logarithm, y, inputs={"F": 1 - 2 * y[..., None]}),
        ss.NumericalError: lambda: ss.filter(known, y),
        ss.LimitError: lambda: ss.Gaussian(np.zeros(5000), std=1),
    }
    raised = {}
    for kind, call in calls.items():
        try:
            call()
        except kind as error:
            raised[kind.__name__] = error, str(error)
    return raised


def tables():
    """Two tracks with their rows mixed, a wild fix, and a noise level from a column."""
    frame = {
        "name": np.array(list("abbabaab")),
        "when": np.datetime64("2024-05-01T09:00", "s") + np.array([3, 0, 9, 1, 4, 8, 12, 6]),
        "east": np.array([3.1, 0.2, -8.8, 0.9, -4.1, 500, 12.3, -6.2]),
        "level": np.linspace(0.1, 0.4, 8),
    }
    table = ss.Table(frame, y="east", time="when", by="name")
    model = ss.Model(
        ss.Gaussian(np.c_[table.first, [0, 0]], std=2),
        ss.models.constant_velocity("level", "dt", dimensions=1),
        ss.models.position(0.5, components=[0], dof=4),
    )
    later = frame["when"][:3] + np.timedelta64(1, np.datetime_data(frame["when"].dtype))
    result, online = ss.smooth(model, table), ss.Filter(level([1, 1]))
    return {
        "table": table,
        "table at": ss.Table(frame, y="east", time="when", by="name", at=later),
        "model": model,
        "result": result,
        "nis": ss.diagnostics.nis(result),
        "update": online.update(30.0, ss.Conditional(1, std=1, dof=3)),
    }


def rotations():
    """An attitude with its biases, and each kind that can hold a quaternion."""
    models = ss.models
    prior = ss.Gaussian([0, 0, 0, 1, 0, 0, 0.01], std=[0.1] * 3 + [0.02] * 3, rotations=[0])
    camera = ss.Conditional(np.eye(4, 7), std=[0.1, 0.2, 0.1], rotations=[0])
    sensors = models.direction(0.1, (0, 0, 1)), models.direction(0.2, (1, 0, 0), dof=4), camera
    model = ss.Model(prior, models.attitude(0.05, [1e-3, 2e-3, 3e-3], 0.5), models.stack(*sensors))
    online = ss.Filter(model, lag=4)
    for row in range(3):
        online.predict(gyro=TURNS["gyro"][row])
        online.update(SIGHTS[row])
    marginal, reverse = ss.invert(camera, prior)
    columns = {"a": 0.1, "b": -0.2, "c": 0.3}
    return {
        "model": model,
        "online": online,
        "results": [
            ss.filter(model, np.stack([SIGHTS, SIGHTS]), inputs=TURNS, dtype="float32"),
            ss.smooth(model, SIGHTS, inputs=TURNS),
            ss.iterated_smooth(model, SIGHTS, inputs=TURNS, iterations=3, tol=0),
        ],
        # Each with a Gaussian that it takes, and its inputs.
        "conditionals": {
            "regressed": (ss.regress(camera, prior), prior, {}),
            "reversed": (reverse, marginal, {}),
            "attitude": (models.attitude("c", 0.01, 0.5, gyro=list(columns)), prior, columns),
            "direction": (models.direction("c", list(columns)), prior, columns),
        },
    }


def modes():
    """A model that switches, its results, and a filter that is half way."""
    model = ss.Switching([level([0.1, 0.5]), level([2, 0.1])], [[0.9, 0.1], [0.3, 0.7]], [1, 0])
    online = ss.Filter(model)
    for measured in LEVELS[:3]:
        online.update(measured)
        online.predict()
    results = [estimator(model, LEVELS[:4]) for estimator in (ss.filter, ss.smooth)]
    return {"model": model, "online": online, "results": results}


def since_format_5():
    """A sensor's own gate, a trace, and a rotation whose heading no sensor sees."""
    wave = ss.Conditional(ss.trace(np.sin), std=0.2, gate=0.999)
    sensors = ss.models.stack(wave, ss.models.position(0.5, components=[0], gate=0.99))
    gated = ss.Model(ss.Gaussian(0.4, std=0.3), ss.Conditional(1, std=0.1), sensors)
    prior = ss.Gaussian([0.2, -0.1, 0.3, 0.9], std=0.3, rotations=[0])
    still = ss.Conditional(1, std=0.01, rotations=[0])
    blind = ss.Model(prior, still, ss.models.direction(0.1, (0, 0, 1)))
    online = ss.Filter(blind, lag=4)
    for sight in SIGHTS[:3, :3]:
        online.predict()
        online.update(sight)
    results = ss.smooth(gated, WILD), ss.smooth(blind, SIGHTS[:, :3])
    return {"gated": gated, "online": online, "results": results}


def level_by_name(params):
    return level(params["stds"])


def since_format_7():
    """Counts, jumps, equations, a likelihood, and a fit whose parameters have names."""
    sensors = ss.models.stack(ss.models.poisson(1), ss.models.binomial([[0.5]], 9))
    counter = ss.Model(ss.Gaussian(0.4, std=0.3), ss.Conditional(1, std=0.1, dof=3), sensors)
    equations = [
        ss.models.sde(ss.trace(np.sin), 0.2, 0.5, rtol=1e-9, stiff=True),
        ss.models.linear_sde(-0.3, 0.2, 0.5, control=2),
    ]
    ss.regress(equations[0], counter.prior)  # so that its trace is stored
    return {
        "equations": equations,
        "counter": counter,
        "result": ss.iterated_smooth(counter, COUNTS),
        # Its build is stored by name, so this one is public, though it makes no model.
        "likelihood": ss.Likelihood(ss.Gaussian, LEVELS, method="smoother", dtype="float32"),
        "fit": ss.fit(level_by_name, {"stds": [1, 1]}, LEVELS, bounds={"stds": (0, None)}),
    }


def systems():
    """A merged table, a filter with a history, one that has grown, and a bank. Since format 7."""
    sensors = ss.models.stack(fix=ss.models.position(0.5), beacon=ss.models.range(0.2))
    prior = ss.Gaussian([3, 4, 1, -1], std=[1, 2, 1, 2])
    model = ss.Model(prior, ss.models.constant_velocity(0.3, "dt"), sensors)
    log = ss.Table.merge(
        fix=ss.Table({"t": [0, 1.0], "e": [3.2, 4.1], "n": [4.3, 2.8]}, ["e", "n"], time="t"),
        beacon=ss.Table({"t": [0.4], "r": [5.1]}, "r", time="t"),
    )
    late, grown, bank = ss.Filter(model, history=1), ss.Filter(model), ss.FilterBank(model)
    late.push(0, [3.2, 4.3], "fix")
    late.push(1, [4.1, 2.8], "fix")
    grown.augment(ss.models.range_bearing(0.2, 0.1))
    bank.remove(bank.add(ss.Gaussian(prior.mean + np.eye(3, 4), std=1))[1])
    found = {"model": model, "log": log, "result": ss.smooth(model, log), "late": late}
    return found | {"grown": grown, "bank": bank, "scores": bank.preview([5.1, 4], "beacon")}


def objects():
    y = BATCH.copy()
    y[1, 2], y[2, 1] = 50, np.inf  # one for the gate, and one to fail its track
    priors = ss.Gaussian(np.eye(3, 4), std=[1, 2, 1, 2])
    model = ss.Model(priors, ss.models.constant_velocity(0.3, "dt"), ss.models.position(0.5))
    options = {"inputs": {"dt": 0.5}, "gate": 0.999, "on_error": "nan"}
    with warnings.catch_warnings():
        # The failed track, the unfinished fit and the logarithm of -1 are all meant.
        warnings.simplefilter("ignore", RuntimeWarning)
        batches = {
            "filter": ss.filter(model, y, **options),
            "smooth": ss.smooth(model, y, **options),
            "iterated": ss.iterated_smooth(model, y, **options),
        }
        fits = {
            "free": ss.fit(level, [1, 1], LEVELS, bounds=(0, None)),
            "on a bound": ss.fit(level, [1, 1], LEVELS, bounds=[(0, None), (0.5, None)]),
            "unfinished": ss.fit(level, [1, 1], LEVELS, evaluations=1),
        }
        raised = errors()
    nees = ss.diagnostics.nees(batches["smooth"], np.cos(np.arange(12)).reshape(3, 4), level=0.9)
    return {
        "conditionals": conditionals(),
        "tables": tables(),
        "rotations": rotations(),
        "modes": modes(),
        "since format 5": since_format_5(),
        "since format 7": since_format_7(),
        "systems": systems(),
        "batch model": model,
        "batches": batches,
        "fits": fits,
        "statistics": {
            "nees": nees,
            "average": nees.average(),
            "nis": ss.diagnostics.nis(batches["filter"], skip_rejected=True),
        },
        "marks": {
            "shared": ss.Shared([0.5, 1.0, 2.0]),
            "per track": ss.PerTrack(np.array([0.5, 1.0, 2.0])),
            "constant": ss.Constant(np.array(0.7)),
        },
        "errors": raised,
        "warnings": {n: getattr(ss, n)("take care") for n in ss.__all__ if n.endswith("Warning")},
    }


if __name__ == "__main__":
    name = sys.argv[1] if sys.argv[1:] else f"format{FORMAT}_more.pickle"
    stored = pickle.dumps(objects(), protocol=4)
    with Path(__file__).with_name(name).open("xb") as file:
        file.write(stored)
