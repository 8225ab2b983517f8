"""Rows of the tables, and a description of the machine."""

import os
import platform
import re
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from timing import OURS

import sqrtslr as ss

PEER_COLUMNS = ("work", "sqrtslr", "peers", "ratio", "at least", "aim", "compile time, s")
OWN_COLUMNS = ("work", "measured", "against", "ratio", "target", "aim")
PACKAGES = (
    *("numpy", "scipy", "numba", "jax", "cuthbertlib", "dynamax"),
    *("kalman-py", "turbo-ckf", "filterpy", "statsmodels", "diffrax"),
)
TIMES = "\N{MULTIPLICATION SIGN}"


class Row(NamedTuple):
    ours: str
    against: str = ""
    ratio: float | None = None
    floor: str = ""
    aim: str = ""
    compiling: str = ""


def number(value):
    return f"{value:.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def verdict(goal, met):
    return f"{goal}: {'met' if met else '**missed**'}"


def at_least(ratio, bound):
    return "" if bound is None else verdict(f"≥ {bound:g}{TIMES}", ratio >= bound)


def at_most(ratio, bound):
    return "" if bound is None else verdict(f"≤ {bound:g}{TIMES}", ratio <= bound)


def listed(times):
    return "; ".join(f"{name}: {number(time.step)}" for name, time in times.items())


def against_peers(times, floor, aim=None, beside=()):
    """Compare with the fastest peer. The times named in `beside` are shown next to ours."""
    ours = times[OURS].step
    peers = {name: time for name, time in times.items() if name not in (OURS, *beside)}
    ratio = min(time.step for time in peers.values()) / ours
    aside = f" ({listed({name: times[name] for name in beside})})" if beside else ""
    compiling = "; ".join(
        f"{name}: {time.compiling:.1f}" for name, time in times.items() if time.compiling >= 0.1
    )
    return Row(
        number(ours) + aside,
        listed(peers),
        ratio,
        at_least(ratio, floor),
        at_least(ratio, aim),
        compiling,
    )


def compared(times):
    """The cells of the first time and of the others, and the first over the best of them."""
    (name, first), *others = times.items()
    ratio = first.step / min(time.step for _, time in others)
    return listed({name: first}), listed(dict(others)), ratio


def speed_up(times, floor, aim=None):
    *cells, ratio = compared(times)
    return Row(*cells, 1 / ratio, at_least(1 / ratio, floor), at_least(1 / ratio, aim))


def slow_down(times, limit, aim=None):
    *cells, ratio = compared(times)
    return Row(*cells, ratio, at_most(ratio, limit), at_most(ratio, aim))


def print_header(columns):
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|", flush=True)


def print_row(work, row, columns):
    ratio = "" if row.ratio is None else number(row.ratio) + TIMES
    cells = (work, *row._replace(ratio=ratio))[: len(columns)]
    print("| " + " | ".join(cells) + " |", flush=True)


def usable_cores():
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def machine():
    cpu, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if info.exists() and (found := re.search(r"model name\s*: (.+)", info.read_text())):
        cpu = found[1]
    versions = [f"Python {platform.python_version()}", f"sqrtslr {ss.__version__}"]
    for name in PACKAGES:
        versions += [f"{name} {found.version}" for found in metadata.distributions(name=name)][:1]
    return (
        f"{cpu}, {usable_cores()} usable cores, {ss.simd_path()} kernels, {platform.system()}.\n"
        f"{', '.join(versions)}."
    )
