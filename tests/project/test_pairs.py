"""Every pair of features works together, or is refused by name.

A scenario maps each feature that it has to a form. A feature is checked by an equivalence: two
forms of it, or one and its absence, that must give one result while the other is in full force.
"""

from functools import cache, partial
from itertools import combinations

import numpy as np
import pytest
from exported import Exported
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

import sqrtslr as ss
from sqrtslr import quaternion

# A feature: its form in full force, and its equivalences. None is the feature's absence.
FEATURES = {
    "trace": ("traced", [("traced", None)]),
    "table": ("together", [("together", "apart"), ("merged", "padded")]),
    "dof": (4, [(1e16, None)]),
    "rotations": ("free", [("one axis", None), ("other frame", "free")]),
    "additive": ("bent", [("linear", None)]),
    "modes": ("unlike", [("alike", None)]),
    "gaps": ("scattered", [("dead sensor", "no sensor")]),
    "gate": ("outlier", [("outlier", "gap")]),
    "exact": (0.0, [(0.0, 1e-11)]),
    "on": ("some", [("some", None)]),
    "sde": ("bent", [("straight", "solved")]),
    "counts": ("few", [("many", "gaussian")]),
}
# What is refused, and the words that say so.
REFUSED = {
    ("dof", "additive"): "(?=.*dof)(?=.*additive=False)",
    ("rotations", "modes"): "Switching.*rotations",
    ("dof", "counts"): "(?=.*dof)(?=.*counts)",
    ("gate", "counts"): "gate cannot judge counts",
    ("rotations", "sde"): "sde.*rotations",
}
PAIRS = [pair for pair in combinations(FEATURES, 2) if pair not in REFUSED]

AXIS, NORTH = np.array([2, -3, 6]) / 7, np.array([0.6, 0.7, -0.4])
ACROSS, ALONG = np.cross(AXIS, NORTH), AXIS * (AXIS @ NORTH)
FRAME = Rotation.from_rotvec([1.1, -2.0, 0.7])
PRIOR = np.array([[0.4, 0, 0], [0.1, 0.3, 0], [-0.05, 0.08, 0.2]])
DRIVE = np.array([[0.2, 0.05, -0.03], [0.04, 0.25, 0.06], [0.03, -0.02, 0.1]])
NOISE = np.array([[0.2, 0.03, -0.05], [0.06, 0.15, 0.04], [-0.04, 0.05, 0.25]])
TIMES = {"Tern": [3.0, 3.4, 4.1, 4.4, 5.0, 5.5], "Auk": [1.2, 1.9, 2.2, 2.8, 3.2]}
BAD_ROW = 3
# Components that come before the state with `on`, and that nothing reads or moves.
BYSTANDERS = 2
# So many trials at such even odds are a Gaussian measurement with a deviation of 0.5, to 1e-4.
TRIALS, ODDS = 160_000, 0.01


def motion(turns, drive, bent):
    """Make f(x, w, dt) for a position, a speed, and a heading or an attitude."""

    def move(x, w, dt):
        push = drive @ ((w + w**2 / 10) * (1 + 0.3 * np.cos(x[0])) if bent else w)
        plain = np.array([x[0] + dt * x[1], x[1] - 0.3 * dt * np.sin(x[0])]) + push[:2]
        turn = dt * (0.5 + 0.2 * x[1])
        if turns is None:
            return np.array([*plain, x[2] + turn + push[2]])
        step = turn * AXIS + (turns != "one axis") * dt * x[0] * ACROSS / 5
        turned = quaternion.multiply(x[2:], quaternion.exp(step))
        return np.array([*plain, *quaternion.multiply(turned, quaternion.exp(push[2:]))])

    return move


def sensing(turns, noise, bent, kept):
    """Make h(x, w, gain). Its last component is linear, so that it can be truly exact."""
    north = FRAME.apply(NORTH) if turns == "other frame" else NORTH

    def sense(x, w, gain):
        if turns is None:
            seen = ALONG + np.cos(x[2]) * (NORTH - ALONG) - np.sin(x[2]) * ACROSS
        else:
            seen = quaternion.rotate(quaternion.conjugate(x[2:]), north)
        mean = np.array([gain * np.hypot(x[0], 2) + seen[0], seen[1], 0.8 * x[0] + 0.6 * x[1]])
        return (mean + noise @ ((w + w**2 / 10) * (1 + 0.3 * np.cos(x[1])) if bent else w))[kept]

    return sense


def equation(form, drive, mark, **options):
    """Make a transition in continuous time. "solved" is the straight one in closed form."""
    slope, push = np.array([[0, 1, 0], [0, 0, 0], [0, 0.2, 0]]), np.array([0, 0, 0.5])

    def drift(x):
        return slope @ x + push - (form == "bent") * np.array([0, 0.3 * np.sin(x[0]), 0])

    def flow(x, dt):
        return x + dt * drift(x)

    def spread(x, dt):  # by Gauss and Legendre's two nodes, which are exact here
        nodes = dt * (0.5 + np.array([-1, 1]) / 12**0.5)
        return np.sqrt(dt / 2) * np.hstack([drive + s * slope @ drive for s in nodes])

    if form == "solved":
        return ss.Conditional(mark(flow), factor=mark(spread), angles=[2], **options)
    return ss.models.sde(mark(drift), drive, rtol=1e-11, angles=[2], **options)


def counter(form, mark, **options):
    scale = ODDS if form == "many" else 1
    predictor = mark(lambda x: scale * (0.6 * x[0] - 0.5 * np.sin(x[1])))
    if form == "gaussian":
        return ss.Conditional(predictor, std=0.5, **options)
    if form == "many":
        return ss.models.binomial(predictor, TRIALS, **options)
    return ss.models.poisson(predictor, **options)


def camera(x):
    return quaternion.multiply(x[2:], quaternion.exp([0.3, 0.5, -0.2]))


def is_free(on):
    """Say if the attitude turns about all axes. A camera then measures it."""
    return on.get("rotations") in ("free", "other frame")


def kept_by(on):
    return [1, 2] if on.get("gaps") == "no sensor" else [0, 1, 2]


def start_of(turns):
    if turns is None:
        return np.array([1.3, 0.7, 2.7])  # and the heading soon passes a half turn
    attitude = Rotation.from_rotvec(2.7 * AXIS)
    return np.r_[1.3, 0.7, (FRAME * attitude if turns == "other frame" else attitude).as_quat()]


def build_mode(on, scale=1.0, level=1.0, shift=0.0):
    """`level` scales the noises and `shift` moves the prior, as a fit's parameters would."""
    turns, bent, kept = on.get("rotations"), on.get("additive") == "bent", kept_by(on)
    mark = ss.trace if on.get("trace") else lambda function: function
    prior, drive, noise = PRIOR, scale * DRIVE, NOISE * scale**0.5
    if turns:
        prior, drive = (np.vstack([part[:2], np.outer(AXIS, part[2])]) for part in (prior, drive))
    if is_free(on):
        prior, drive = np.c_[prior, 0.1 * np.eye(5)], drive + 0.05 * np.eye(5, 3, -2)
    if "exact" in on:  # independent, or a weight would see the others' residuals through it
        noise[2], noise[:2, 2] = [0, 0, on["exact"]], 0
    move, sense = motion(turns, drive, bent), sensing(turns, noise, bent, kept)
    curved = {"rotations": [2]} if turns else {"angles": [2]}
    if on.get("additive"):
        moving = sensor = {"std": level * np.ones(3), "additive": False}
    else:
        moving, sensor = {"factor": level * drive}, {"factor": level * noise[kept]}
        f, h, still = move, sense, np.zeros(3)
        move, sense = (lambda x, dt: f(x, still, dt)), (lambda x, gain: h(x, still, gain))
    start, first, some = start_of(turns), 0, {}
    start = start + shift * np.eye(len(start))[0]
    if on.get("on"):
        first, some = BYSTANDERS, {"on": list(range(BYSTANDERS, BYSTANDERS + len(start)))}
        shared = np.zeros_like(prior[:first]) if on["on"] == "apart" else 2 * prior[1::-1]
        prior = np.block([[shared, np.eye(first)], [prior, np.zeros((len(prior), first))]])
        start = np.concatenate([[5, -3], start])
    if on.get("sde"):
        # Unless the drift is straight, the rule that `options_of` picks would change the step.
        form = "straight" if on["sde"] == "bent" and "additive" in on else on["sde"]
        transition = equation(form, level * scale * DRIVE, mark, **some)
    else:
        transition = ss.Conditional(mark(move), **moving, **curved, **some)
    some |= {} if on.get("dof") is None else {"dof": on["dof"]}
    sensors = [ss.Conditional(mark(sense), **sensor, **some)]
    if is_free(on):
        sensors.append(ss.Conditional(mark(camera), factor=NOISE, rotations=[0], **some))
    if on.get("counts"):
        sensors.append(counter(on["counts"], mark, on=some.get("on")))
    observation = ss.models.stack(*sensors) if len(sensors) > 1 else sensors[0]
    if on.get("table") in ("merged", "padded"):
        speed = ss.Conditional(mark(lambda x: x[1] + 0.1 * x[0] ** 2), std=0.4, **some)
        observation = ss.models.stack(main=observation, speed=speed)
    rotations = [first + 2] if turns else []
    return ss.Model(ss.Gaussian(start, factor=prior, rotations=rotations), transition, observation)


def build_afresh(on, *params):
    if not on.get("modes"):
        return build_mode(on, 1.0, *params)
    modes = [build_mode(on, k, *params) for k in (1, 1 if on["modes"] == "alike" else 2.5)]
    return ss.Switching(modes, [[0.9, 0.1], [0.3, 0.7]], start=[0.35, 0.65])


@cache
def build(**on):
    return build_afresh(on)


def options_of(on):
    """Choose the rule that puts the state's points as far out with and without a feature."""
    absent = 3 * (on.get("additive", True) is None) + 2 * (on.get("rotations", True) is None)
    rule = {"rule": ss.rules.Unscented(1, 0, absent)} if absent else {}
    return rule | ({"gate": 0.999} if on.get("gate") == "outlier" else {})


@cache
def track(name, **on):
    """Make one track's measurements and inputs."""
    rng, turns = np.random.default_rng(len(name)), on.get("rotations")
    dt = np.diff(TIMES[name], prepend=TIMES[name][0])
    inputs = {"dt": dt, "gain": rng.uniform(0.8, 1.4, len(dt))}
    move = motion(turns, np.eye(5 if turns else 3, 3) * [0.2, 0.2, 0], False)
    x, sense, y = start_of(turns), sensing(turns, NOISE, False, [0, 1, 2]), []
    for k in range(len(dt)):
        w, v, e = rng.uniform(-1, 1, (3, 3))
        x = move(x, w, dt[k])
        y.append(sense(x, v, inputs["gain"][k]))
        if is_free(on):
            sign = (-1) ** k if turns == "other frame" else 1
            y[k] = np.r_[y[k], sign * quaternion.multiply(camera(x), quaternion.exp(NOISE @ e))]
        if on.get("counts"):
            count = round(400 * (0.6 * x[0] - 0.5 * np.sin(x[1]) + e[0]))
            by_form = {"few": count // 400 + 1, "many": TRIALS / 2 + count, "gaussian": count / 400}
            y[k] = np.r_[y[k], by_form[on["counts"]]]
    y = np.array(y)
    if on.get("gate"):
        y[BAD_ROW] = y[BAD_ROW] + 30 * np.eye(y.shape[1])[1] if on["gate"] == "outlier" else np.nan
    if on.get("wild"):
        noisy = 2 if "exact" in on else 3  # no weight lessens an exact component
        y[BAD_ROW, :noisy] += [3e3, -4e3, 2e3][:noisy] if on["wild"] == "wild" else np.nan
    if on.get("gaps") == "scattered":
        y[1], y[2, 2], y[BAD_ROW, 0], y[4, 3:], y[-1, 1] = [np.nan] * 5
    elif on.get("gaps"):
        y[:, 0] = inputs["gain"][:] = np.nan if on["gaps"] == "dead sensor" else 1
    return y[:, 1:] if on.get("gaps") == "no sensor" else y, inputs


def table_of(on):
    """Shuffle the tracks' rows into a table, and give the order that sorts them again."""
    ys, inputs = zip(*(track(name, **on) for name in TIMES), strict=True)
    columns = {
        "name": np.array([name for name, times in TIMES.items() for _ in times]),
        "time": np.concatenate(list(TIMES.values())),
        "gain": np.concatenate([given["gain"] for given in inputs]),
        "y": np.concatenate(ys),
    }
    order = np.random.default_rng(1).permutation(len(columns["y"]))
    frame = {name: column[order] for name, column in columns.items()}
    return ss.Table(frame, ["y"], time="time", by="name"), np.argsort(order)


def with_speeds(on):
    """Add a sensor on a clock of its own: as a second table, or as more rows of one."""
    ys, inputs = zip(*(track(name, **on) for name in TIMES), strict=True)
    names = np.array([name for name, times in TIMES.items() for _ in times])
    times, y = np.concatenate(list(TIMES.values())), np.concatenate(ys)
    gains = np.concatenate([given["gain"] for given in inputs])
    main = {"name": names, "time": times, "gain": gains, "y": y}
    speed = {"name": names[::2], "time": times[::2] + 0.13, "v": 0.8 + np.sin(times[::2]) / 4}
    if on["table"] == "merged":
        tables = (ss.Table(*each, time="time", by="name") for each in [(main, "y"), (speed, "v")])
        return ss.Table.merge(**dict(zip(("main", "speed"), tables, strict=True)))
    main["v"] = np.full(len(y), np.nan)
    speed |= {"gain": np.nan * gains[::2], "y": np.nan * y[::2]}
    order = np.argsort(np.r_[main["time"], speed["time"]], kind="stable")
    frame = {name: np.concatenate([main[name], speed[name]])[order] for name in main}
    return ss.Table(frame, ["y", "v"], time="time", by="name")


def fields_of(result, rows=...):
    names = "mean", "cov", "nis", "weights", "rejected", "modes"
    return {name: value[rows] for name in names if (value := getattr(result, name)) is not None}


def online(model, y, inputs, **options):
    live, rows = ss.Filter(model, **options), []
    for measured, dt, gain in zip(y, inputs["dt"], inputs["gain"], strict=True):
        live.predict(dt=dt)
        update = live.update(measured, gain=gain)
        row = {"mean": live.state.mean, "cov": live.state.cov}
        row |= {name: getattr(update, name) for name in ("nis", "weights", "rejected")}
        rows.append(row if live.modes is None else row | {"modes": live.modes})
    fields = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return fields | {"log_likelihood": np.array([live.log_likelihood])}


ESTIMATORS = {
    "filter": ss.filter,
    "smooth": ss.smooth,
    "iterated": partial(ss.iterated_smooth, iterations=3, tol=0),
    "online": online,
}


def own_part(on, mean, cov):
    first = BYSTANDERS if on.get("on") else 0
    return {"mean": mean[..., first:], "cov": cov[..., first:, first:]}


def run(on, way, **options):
    if way == "smooth" and on.get("on") and (on.get("modes") or on.get("rotations")):
        on = on | {"on": "apart"}  # These smoothers approximate, and would use the correlations.
    fields = run_whole(on, way, **options)
    return fields | own_part(on, fields["mean"], fields["cov"])


def run_whole(on, way, **options):
    """Run a scenario, and return its fields with the tracks one after another."""
    estimator = partial(ESTIMATORS[way], build(**on), **options_of(on) | options)
    if way == "iterated" and {"dof", "exact"} <= set(on):
        # A tiny noise counts in a weight and an exact one does not: only the fixed points agree.
        estimator = partial(estimator, iterations=25)
    if on.get("table") in ("merged", "padded"):
        result = estimator(with_speeds(on))
        return fields_of(result) | {"log_likelihood": result.log_likelihood}
    if on.get("table") == "together":
        table, rows = table_of(on)
        result = estimator(table)
        totals = dict(zip(table.tracks, result.log_likelihood, strict=True))
        return fields_of(result, rows) | {"log_likelihood": np.array([totals[k] for k in TIMES])}
    parts = []
    for name in list(TIMES)[: 2 if on.get("table") else 1]:
        y, inputs = track(name, **on)
        part = estimator(y, inputs=inputs)
        if way != "online":
            part = fields_of(part) | {"log_likelihood": np.array([part.log_likelihood])}
        parts.append(part)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


@cache
def reference(way, **on):
    """Run in float64, and give the online filter the batch filter to agree with."""
    return run(on, "filter" if way == "online" else way, backend="native")


def translated(fields, feature, form):
    """Put the result of a feature's form in the terms of its equivalent."""
    fields = dict(fields)
    mean = fields["mean"]
    if form == "one axis":
        vectors = Rotation.from_quat(mean[:, 2:]).as_rotvec()
        fields["mean"] = np.c_[mean[:, :2], vectors @ AXIS]
        lift = np.vstack([np.eye(2, 3), np.outer(AXIS, [0, 0, 1])])
        fields["cov"] = lift.T @ fields["cov"] @ lift
    elif form == "other frame":
        attitudes = FRAME.inv() * Rotation.from_quat(mean[:, 2:])
        fields["mean"] = np.c_[mean[:, :2], attitudes.as_quat(canonical=True)]
    elif form == "dead sensor":
        assert np.isnan(fields["weights"][:, 0]).all()
        fields["weights"] = fields["weights"][:, 1:]
    elif form == "many":  # A count is 1/400 of the Gaussian's unit.
        counted = np.isfinite(fields["weights"][:, -1])
        by_track = np.split(counted, [len(TIMES["Tern"])])[: len(fields["log_likelihood"])]
        fields["log_likelihood"] += np.log(400) * np.array([rows.sum() for rows in by_track])
    elif feature == "gate":
        bad = fields["rejected"]
        assert bad[BAD_ROW]
        fields["nis"] = np.where(bad, np.nan, fields["nis"])
        fields["weights"] = np.where(bad[:, None], np.nan, fields["weights"])
        fields["rejected"] = np.zeros_like(bad)
    return fields


def cases(pairs):
    """List the pairs with each estimator that takes them."""
    barred = {"online": "table", "iterated": "modes"}
    return [(*pair, way) for pair in pairs for way in ESTIMATORS if barred.get(way) not in pair]


def in_force(*features):
    return {feature: FEATURES[feature][0] for feature in features}


def with_one_spread(*features):
    """Unlike modes have a NIS each, and a wild value rightly favours the wider."""
    return in_force(*features) | ({"modes": "alike"} if "modes" in features else {})


@pytest.mark.parametrize(("feature", "other", "way"), cases(PAIRS + [p[::-1] for p in PAIRS]))
def test_a_feature_keeps_its_equivalences_beside_another(feature, other, way, dtype, backend, tol):
    tol = max(tol, 1e-3) if feature == "counts" else tol
    for form, equivalent in FEATURES[feature][1]:
        got = run(in_force(other) | {feature: form}, way, dtype=dtype, backend=backend)
        assert got["mean"].dtype == dtype and np.isfinite(got["mean"]).all()
        got = translated(got, feature, form)
        for name, wanted in reference(way, **in_force(other), **{feature: equivalent}).items():
            np.testing.assert_allclose(got[name], wanted, tol, tol, err_msg=f"{form}: {name}")


@pytest.mark.parametrize(("a", "b", "way"), cases(pair for pair in PAIRS if "dof" in pair))
def test_a_wild_measurement_has_little_weight_and_is_like_a_gap(a, b, way, dtype, backend):
    got = run(with_one_spread(a, b) | {"wild": "wild"}, way, dtype=dtype, backend=backend)
    wanted = reference(way, **with_one_spread(a, b), wild="gap")
    assert got["rejected"][BAD_ROW] if b == "gate" else got["weights"][BAD_ROW, 1] < 1e-4
    moved = np.abs(got["mean"] - wanted["mean"]).max(axis=1)
    assert (moved < 0.01 * np.sqrt(wanted["cov"][:, 0, 0])).all()


@pytest.mark.parametrize(("a", "b", "way"), cases(pair for pair in PAIRS if "gate" in pair))
def test_the_gate_stands_at_the_quantile_for_what_was_measured(a, b, way, dtype, backend):
    once = {"iterations": 1} if way == "iterated" else {}  # later passes judge afresh
    on = with_one_spread(a, b) | {"gate": None}
    ungated = reference("filter", **on)
    nis, sizes = ungated["nis"], np.isfinite(ungated["weights"]).sum(axis=1)
    worst = np.nanargmax(chi2.cdf(nis, sizes))
    for margin, rows in (1.01, []), (0.99, [worst]):
        gate = chi2.cdf(margin * nis[worst], sizes[worst])
        got = run(on, way, gate=gate, dtype=dtype, backend=backend, **once)
        assert list(np.flatnonzero(got["rejected"])[:1]) == rows


def banked(model, y, inputs, **options):
    bank = ss.FilterBank(model, **options)
    prior = getattr(model, "models", [model])[0].prior
    ids = np.concatenate([bank.add(prior) for _ in range(3)])
    for measured, dt, gain in zip(y, inputs["dt"], inputs["gain"], strict=True):
        bank.predict(dt=dt)
        bank.update(ids[1:], [measured] * 2, gain=ss.PerTrack([1, gain]))
    return bank.state.mean[2], bank.state.cov[2]


def pushed(model, y, inputs, **options):
    live = ss.Filter(model, history=5, **options)
    for k in 0, 2, 5, 1, 4, 3:
        live.push(TIMES["Tern"][k], y[k], gain=inputs["gain"][k])
    return live.state.mean, live.state.cov


def exported(model, y, inputs, folder, **options):
    device = Exported(model, folder, **options)
    for measured, dt, gain in zip(y, inputs["dt"], inputs["gain"], strict=True):
        device.call("predict", dt)
        device.call("update", measured, gain)
    return device.mean.copy(), device.chol @ device.chol.T


@pytest.mark.parametrize("driver", [banked, pushed, exported])
@pytest.mark.parametrize(("a", "b"), [pair for pair in PAIRS if not {"table", "trace"} & {*pair}])
def test_other_drivers_end_where_the_filter_does(a, b, driver, dtype, tol, tmp_path):
    on = in_force("trace", a, b)
    call = partial(driver, build(**on), *track("Tern", **on), dtype=dtype, **options_of(on))
    if driver is exported:
        call = partial(call, folder=tmp_path)
    if driver is exported and (names := {"dof", "modes", "on", "sde", "counts"} & {a, b}):
        with pytest.raises(ss.InputError, match=rf"export does not take .*\b({'|'.join(names)})\b"):
            call()
        return
    for name, got in own_part(on, *call()).items():
        np.testing.assert_allclose(got, reference("filter", **on)[name][-1], tol, tol)


@pytest.mark.parametrize(("a", "b"), [pair for pair in PAIRS if not {"trace", "gate"} & {*pair}])
def test_the_gradient_is_that_of_the_filters_likelihood(a, b, backend):
    on, point, step = in_force("trace", a, b), np.array([1.2, 0.1]), 1e-5
    on |= {"table": "merged"} if "table" in on else {}
    y, inputs = (with_speeds(on), None) if "table" in on else track("Tern", **on)
    options = {"inputs": inputs, "backend": backend, **options_of(on)}
    likelihood = ss.Likelihood(lambda p: build_afresh(on, *p), y, method="filter", **options)

    def total(p):
        return np.sum(ss.log_likelihood(build_afresh(on, *p), y, **options))

    value, gradient = likelihood.value_and_grad(point)
    slopes = [(total(point + h) - total(point - h)) / (2 * step) for h in step * np.eye(2)]
    np.testing.assert_allclose([value, *gradient], [total(point), *slopes], 1e-6, 1e-6)
    is_swept = likelihood.gradient_method.startswith("a sweep")
    assert is_swept != bool({"dof", "modes", "counts"} & {a, b})


@pytest.mark.parametrize(("a", "b", "way"), cases(REFUSED))
def test_a_pair_that_does_not_work_is_refused_by_name(a, b, way, dtype, backend):
    with pytest.raises(ss.InputError, match=REFUSED[a, b]):
        run(in_force(a, b), way, dtype=dtype, backend=backend)


@pytest.mark.parametrize("other", [a if b == "modes" else b for a, b in PAIRS if "modes" in (a, b)])
def test_modes_refuse_iteration_by_name(other):
    with pytest.raises(ss.InputError, match=r"Switching.*iterated_smooth"):
        run(in_force("modes", other), "iterated")


@pytest.mark.parametrize("way", ["filter", "smooth"])
def test_an_exact_sensor_rules_out_a_mode_that_it_contradicts(way, dtype, backend, tol):
    def probabilities(std, **options):
        prior, sensor = ss.Gaussian([0.3], std=1), ss.Conditional([[1.0]], std=std)
        modes = [ss.Model(prior, ss.Conditional([[1.0]], std=step), sensor) for step in (0, 1)]
        model = ss.Switching(modes, [[0.9, 0.1], [0.2, 0.8]])
        return ESTIMATORS[way](model, [1.2, 2.1], **options).modes

    np.testing.assert_allclose(
        probabilities(0, dtype=dtype, backend=backend), probabilities(1e-6), tol, tol
    )
