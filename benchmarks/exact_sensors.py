"""Count the random singular problems with noiseless sensors that go wrong, by the model's form.

A problem goes wrong if any estimator, under any rule, raises or misses the exact answer.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import sqrtslr as ss

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from any_rank import exact_answer, random_case
from every_way import assert_every_way

PROBLEMS = 500
TOLERANCES = {"float64": 1e-7, "float32": 2e-3}
FORMS = {
    "matrices": ("matrices",),
    "functions with Jacobians": ("jacobians",),
    "functions": ("functions", "vectorized"),
}


def problems():
    """Yield cases that are singular, but otherwise well conditioned, with their answers."""
    rng, left = np.random.default_rng(0), PROBLEMS
    while left:
        n, m, steps = rng.integers(1, [6, 5, 7])
        ranks = rng.integers(0, [n + 1, n + 1, m])
        shape = steps, rng.choice([0, 0.2, 0.7]), rng.random() < 0.5, bool(rng.random() < 0.5)
        case = random_case(rng.integers(2**32), n, m, ranks, *shape)
        expected = exact_answer(case)
        if expected["least"] > 0.2:
            left -= 1
            yield case, expected


def outcome(case, expected, dtype, forms):
    try:
        tol = TOLERANCES[dtype]
        assert_every_way(case, dtype, "native", tol, expected, only=lambda way: way.form in forms)
    except (ss.NumericalError, ss.PrecisionWarning):
        return "raised"
    except AssertionError:
        return "missed"
    return "right"


def main():
    warnings.simplefilter("error")
    cases = list(problems())
    print(f"Of {PROBLEMS} problems, with the {ss.simd_path()} kernels:\n")
    print("| model given as | precision | raised or warned | silently past the tolerance |")
    print("|---|---|---|---|")
    for name, forms in FORMS.items():
        for dtype in TOLERANCES:
            found = [outcome(*case, dtype, forms) for case in cases]
            print(f"| {name} | {dtype} | {found.count('raised')} | {found.count('missed')} |")


if __name__ == "__main__":
    main()
