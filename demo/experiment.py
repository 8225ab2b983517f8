"""The paper's experiment: smoothing by QR alone and by downdates, in both precisions."""

import argparse
from pathlib import Path

import downdating
import figure
import numpy as np
import paper
from tqdm import tqdm

import sqrtslr as ss

PRECISIONS = ("float64", "float32")
PARTS = {"position (m)": slice(0, 2), "velocity (m/s)": slice(2, 4), "turn rate (rad/s)": [4]}


def estimate(y):
    """Run each method in each precision."""
    results = {}
    with tqdm(total=2 * len(PRECISIONS) * paper.PASSES, unit="pass", leave=False) as bar:
        for dtype in PRECISIONS:
            bar.set_description(f"sqrtslr, {dtype}")
            results["sqrtslr", dtype] = ss.iterated_smooth(
                paper.MODEL, y, iterations=paper.PASSES, tol=0, dtype=dtype, on_error="nan"
            )
            bar.update(paper.PASSES)
        for dtype in PRECISIONS:
            bar.set_description(f"downdating, {dtype}")
            results["downdating", dtype] = downdating.smooth(
                paper.BASELINE, y, paper.PASSES, dtype, on_pass=bar.update
            )
    return results


def errors(result, states):
    """The norm of each part's error, shape (tracks that finished, T)."""
    error = (result.mean - states)[~result.failed]
    return {name: np.linalg.norm(error[..., part], axis=-1) for name, part in PARTS.items()}


def print_table(results, states):
    reference = results["sqrtslr", "float64"]
    rows = [["method", "precision", "finished", *PARTS, "gap (std)"]]
    for key, result in results.items():
        kept = ~result.failed
        numbers = ["-"] * (len(PARTS) + 1)
        if kept.any():
            gap = np.max((np.abs(result.mean - reference.mean) / reference.std)[kept])
            numbers = [f"{error.mean():#.5g}" for error in errors(result, states).values()]
            numbers.append("-" if result is reference else f"{gap:.1e}")
        rows.append([*key, f"{kept.sum()}/{len(kept)}", *numbers])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    print("\nErrors are means over tracks and steps. The gap is the largest distance of any mean")
    print("from that of sqrtslr in float64, in posterior standard deviations.")


def print_failures(dtype, result):
    if not result.failed.any():
        return
    places = np.column_stack([result.failed_pass, result.failed_row])[result.failed] + 1
    print(f"\nDowndating in {dtype} met a pivot that was not positive:")
    for (number, step), count in zip(*np.unique(places, axis=0, return_counts=True), strict=True):
        print(f"  on {count} of {len(result.failed)} tracks at step {step} of pass {number}")
    if (places == 1).all():
        print("That step depends on the prior and not on the data, so all tracks fail alike.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--figure",
        type=Path,
        default=Path(__file__).resolve().parents[1] / "build" / "experiment.png",
        help="where to save the figure (default: build/experiment.png)",
    )
    path = parser.parse_args().figure
    path.parent.mkdir(parents=True, exist_ok=True)

    print(f"{paper.TRACKS} coordinated turns of {paper.STEPS} steps, {paper.PASSES} passes\n")
    states, y = ss.simulate(paper.MODEL, paper.STEPS, size=paper.TRACKS, rng=0)
    results = estimate(y)
    print_table(results, states)
    for dtype in PRECISIONS:
        print_failures(dtype, results["downdating", dtype])
    curves = {key: errors(result, states) for key, result in results.items()}
    figure.draw(curves, paper.TRACKS).savefig(path, dpi=110)
    print(f"\nThe figure is in {path}")


if __name__ == "__main__":
    main()
