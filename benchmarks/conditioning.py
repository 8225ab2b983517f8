"""Accuracy of four smoothers as a problem's conditioning worsens, against 50-digit arithmetic.

Prints the tables of docs/numerics.md and draws its plot.
"""

import argparse
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import mpmath
import numpy as np
from scipy.linalg import get_lapack_funcs

import sqrtslr as ss

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "demo"))
import downdating  # noqa: E402

STEPS = 10
RATIOS = np.logspace(0, 15, 31)
DTYPES = ("float32", "float64")
ENOUGH = 0.01  # posterior standard deviations


class Linear(NamedTuple):
    """Two states. The prior and the noises are multiples of the identity, given as deviations."""

    mean: np.ndarray
    prior_std: float
    F: np.ndarray
    process_std: float
    H: np.ndarray
    sensor_std: float
    y: np.ndarray


ORIGIN, VELOCITY, POSITION = np.zeros(2), np.array([[1.0, 1], [0, 1]]), np.array([[1.0, 0]])


def draws(size):
    return np.random.default_rng(0).standard_normal((STEPS, size))


def vague_prior(ratio):
    return Linear(ORIGIN, ratio, VELOCITY, 0.1, POSITION, 1, draws(1))


def sharp_sensor(ratio):
    return Linear(ORIGIN, 1, VELOCITY, 1, POSITION, 1 / ratio, draws(1) / ratio)


def parallel_sensors(ratio):
    H = np.array([[1, 1], [1, 1 + 1 / ratio]])
    return Linear(ORIGIN, 1, np.eye(2), 0.1, H, 1 / ratio, draws(2) / ratio)


def far_origin(ratio):
    return Linear(np.array([ratio, 0]), 1, VELOCITY, 1, POSITION, 1, ratio + draws(1))


PROBLEMS = {
    "vague prior": vague_prior,
    "sharp sensor": sharp_sensor,
    "nearly parallel sensors": parallel_sensors,
    "far origin": far_origin,
}


def exact(p):
    """Smoothed means and covariances, from the information matrix of all the states at once."""
    with mpmath.workdps(50):
        size = 2 * (STEPS + 1)
        information, vector = mpmath.zeros(size), mpmath.zeros(size, 1)

        def add(start, matrix, target, std):
            rows = mpmath.matrix(matrix.tolist()) / std
            part = slice(start, start + rows.cols)
            information[part, part] += rows.T * rows
            vector[part, 0] += rows.T * mpmath.matrix(target.tolist()) / std

        add(0, np.eye(2), p.mean, p.prior_std)
        for row, measured in enumerate(p.y):
            add(2 * row, np.c_[-p.F, np.eye(2)], ORIGIN, p.process_std)
            add(2 * row + 2, p.H, measured, p.sensor_std)
        cov = information**-1
        mean = np.array((cov * vector).tolist(), object)[2:].reshape(STEPS, 2)
        return mean, np.array(
            [cov[k : k + 2, k : k + 2].tolist() for k in range(2, size, 2)], float
        )


def squared(chol):
    chol = chol.astype(float)
    return chol @ chol.swapaxes(1, 2)


def as_function(matrix):
    return lambda x: x @ matrix.T.astype(x.dtype)


def with_sqrtslr(p, dtype, form):
    model = ss.Model(
        ss.Gaussian(p.mean, std=p.prior_std),
        ss.Conditional(form(p.F), std=p.process_std),
        ss.Conditional(form(p.H), std=p.sensor_std),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ss.PrecisionWarning)
        result = ss.smooth(model, p.y, dtype=dtype)
    return result.mean, squared(result.chol)


def with_downdates(p, dtype):
    problem = downdating.Problem(
        p.mean,
        p.prior_std * np.eye(2),
        downdating.Conditional(as_function(p.F), p.process_std * np.eye(2)),
        downdating.Conditional(as_function(p.H), p.sensor_std * np.eye(len(p.H))),
    )
    result = downdating.smooth(problem, p.y[None], dtype=dtype)
    return result.mean[0], squared(result.chol[0])


def with_covariances(p, dtype):
    """The textbook Kalman filter and Rauch-Tung-Striebel smoother."""
    mean, F, H, y = (a.astype(dtype) for a in (p.mean, p.F, p.H, p.y))
    cov, Q, R = (
        float(std) ** 2 * np.eye(size, dtype=dtype)
        for std, size in ((p.prior_std, 2), (p.process_std, 2), (p.sensor_std, len(H)))
    )
    gesv = get_lapack_funcs("gesv", dtype=dtype)  # numpy.linalg would work in float64

    def gain(cross, marginal):
        *_, solution, singular = gesv(marginal, cross)
        return solution.T * (np.nan if singular else 1)

    links = []
    with np.errstate(all="ignore"):
        for measured in y:
            ahead, spread = F @ mean, F @ cov @ F.T + Q
            links.append((mean, cov, gain(F @ cov, spread), ahead, spread))
            S = H @ spread @ H.T + R
            K = gain(H @ spread, S)
            mean, cov = ahead + K @ (measured - H @ ahead), spread - K @ S @ K.T
        smoothed = [(mean, cov)]
        for mean, cov, G, ahead, spread in links[:0:-1]:
            later, later_cov = smoothed[-1]
            smoothed.append((mean + G @ (later - ahead), cov + G @ (later_cov - spread) @ G.T))
    return tuple(np.array(part) for part in zip(*smoothed[::-1], strict=True))


METHODS = {
    "sqrtslr, matrices": lambda p, dtype: with_sqrtslr(p, dtype, np.asarray),
    "sqrtslr, sigma points": lambda p, dtype: with_sqrtslr(p, dtype, as_function),
    "downdating, sigma points": with_downdates,
    "covariance form, matrices": with_covariances,
}


def error(found, expected):
    """The worst error of any mean or covariance, in true deviations. A failure is infinite."""
    (mean, cov), (true_mean, true_cov) = found, expected
    if not (np.isfinite(mean).all() and np.isfinite(cov).all()):
        return np.inf
    std = np.sqrt(np.diagonal(true_cov, axis1=1, axis2=2))
    of_mean = np.abs((mean.astype(object) - true_mean).astype(float)) / std
    return max(of_mean.max(), (np.abs(cov - true_cov) / std[:, None] / std[..., None]).max())


def sweep(ratios):
    """The errors at these ratios, for each (problem, dtype, method)."""
    errors = {}
    for name, build in PROBLEMS.items():
        problems = [build(ratio) for ratio in ratios]
        answers = [exact(problem) for problem in problems]
        for dtype in DTYPES:
            for method, run in METHODS.items():
                found = [run(problem, dtype) for problem in problems]
                errors[name, dtype, method] = np.array(list(map(error, found, answers)))
    return errors


def reach(errors):
    """The last ratio before the error first passes ENOUGH."""
    good = np.logical_and.accumulate(errors <= ENOUGH)
    return "all" if good.all() else f"{RATIOS[good][-1]:.0e}".replace("e+0", "e").replace("+", "")


def moved_radar(offset):
    """float32's worst error of a mean, in deviations, on a radar scene `offset` from the origin."""
    model = ss.Model(
        ss.Gaussian(
            [1000 + offset, 1000 + offset, 300, 0, -0.0523], cov=[10, 10, 3.162, 3.162, 0.316]
        ),
        ss.models.coordinated_turn(accel_std=0.03, turn_std=0.013, dt=1.0),
        ss.models.range_bearing(range_std=10, bearing_std=0.0031, sensor=(offset, offset)),
    )
    y = ss.simulate(model, 101, size=100, rng=0)[1].astype(np.float32)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        single, double = (
            ss.iterated_smooth(model, y, iterations=10, tol=0, dtype=d) for d in DTYPES
        )
    worst = (np.abs(single.mean - double.mean) / double.std).max(axis=(1, 2))
    ratio = (np.abs(double.mean) / double.std).max(axis=(1, 2))
    return np.median(ratio), np.median(worst), bool(caught)


def print_tables(errors):
    print("| problem | precision |", " | ".join(METHODS), "|\n|" + "---|" * (2 + len(METHODS)))
    for dtype in DTYPES:
        for name in PROBLEMS:
            cells = [reach(errors[name, dtype, method]) for method in METHODS]
            print(f"| {name} | {dtype} |", " | ".join(cells), "|")
    print("\n| offset, m | largest mean / std | error, std | warns |\n|---|---|---|---|")
    for offset in (0, 1e4, 1e5, 1e6, 1e7):
        ratio, worst, warned = moved_radar(offset)
        print(f"| {offset:,.0f} | {ratio:,.0f} | {worst:.2g} | {'yes' if warned else 'no'} |")


def draw(errors, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        2, 4, figsize=(12, 6), sharex=True, sharey=True, layout="constrained"
    )
    styles = [("#0072b2", "-"), ("#009e73", "--"), ("#d55e00", "-"), ("#555555", ":")]
    for row, dtype in zip(axes, DTYPES, strict=True):
        for ax, name in zip(row, PROBLEMS, strict=True):
            ax.axhline(ENOUGH, color="0.8", linewidth=1)
            for k, (method, (colour, line)) in enumerate(zip(METHODS, styles, strict=True)):
                found = errors[name, dtype, method]
                failed = np.isinf(found)
                shown = np.where(failed, np.nan, np.clip(found, 1e-16, 1e2))
                ax.loglog(RATIOS, shown, line, color=colour, label=method)
                ax.plot(
                    RATIOS[failed], np.full(failed.sum(), 10.0 ** (k + 1)), "x", color=colour, ms=4
                )
            ax.set(title=f"{name}, {dtype}", ylim=(3e-17, 1e5))
    figure.supxlabel("ratio of scales, r    (x: no finite result; errors are clipped at 100)")
    figure.supylabel("worst error, in posterior standard deviations")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=ROOT / "docs" / "conditioning.png")
    arguments = parser.parse_args()
    results = sweep(RATIOS)
    print_tables(results)
    draw(results, arguments.plot)
