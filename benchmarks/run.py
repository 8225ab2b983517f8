"""Time sqrtslr against its peers and against itself, and print the results as Markdown."""

import argparse
import importlib
import os
import sys

import report
from timing import Clock, Disagreement

PEERS = (
    "iterated",
    "jitted",
    "python",
    "linear",
    "shared",
    "online",
    "fit",
    "equations",
    "systems",
)
ALONE = (
    *("yardstick", "wide", "gradient", "earlier", "traced", "backends", "threads"),
    *("lapack", "auto", "blas", "call", "growth", "memory", "tables", "attitude", "modes"),
)

# With a pool of two threads, JAX 0.10 hangs in cuthbertlib's batched smoother.
os.environ.setdefault("PJRT_NPROC", str(max(8, report.usable_cores())))


def print_table(names, columns, clock, notes):
    """Print each row as it is measured, and count those that a disagreement stopped."""
    stopped = 0
    report.print_header(columns)
    for name in names:
        group = importlib.import_module(f"groups.{name}")
        notes.append(f"**{name}.** {' '.join(group.__doc__.split())}")
        for work, measure in group.ROWS.items():
            try:
                row = measure(clock)
            except Disagreement as error:
                row = report.Row(ours="not timed", against=str(error))
                stopped += 1
            report.print_row(work, row, columns)
    print()
    return stopped


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "groups", nargs="*", help=f"any of {', '.join(PEERS + ALONE)}; peers for the first eight"
    )
    parser.add_argument(
        "--quick", action="store_true", help="few repeats and small sizes, to see that it all runs"
    )
    arguments = parser.parse_args()
    chosen = set(arguments.groups or PEERS + ALONE)
    if unknown := chosen - {"peers", *PEERS, *ALONE}:
        parser.error(f"no group named {', '.join(sorted(unknown))}; see --help")
    if "peers" in chosen:
        chosen.update(PEERS)

    clock, notes, stopped = Clock(arguments.quick), [], 0
    print(report.machine(), end="\n\n")
    print("Times are µs a step of one track, and of one pass, unless another unit is given. Each")
    print("is the best of warm calls made in turn. Compile time is the first call's excess.\n")
    if clock.quick:
        print("This is a quick run: do not quote its figures.\n")
    for groups, columns in ((PEERS, report.PEER_COLUMNS), (ALONE, report.OWN_COLUMNS)):
        if names := [name for name in groups if name in chosen]:
            stopped += print_table(names, columns, clock, notes)
    print("\n".join(f"- {note}" for note in notes))
    return 1 if stopped else 0


if __name__ == "__main__":
    sys.exit(main())
