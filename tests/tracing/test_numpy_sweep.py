"""Each of NumPy's functions is right under `trace`, or is refused."""

from pathlib import Path

import pytest
from sweep import FUNCTIONS, cases, verdict

from sqrtslr._tracing import paths


def promised():
    """Read the calls that trace, and so must go on tracing."""
    calls = {}
    for block in Path(__file__).with_name("traceable.txt").read_text("utf-8").split("\n\n")[1:]:
        ways, names = block.split("\n", 1)
        pairs = (way.split(":") for way in ways.split())
        traced = frozenset((call, kind) for call, kinds in pairs for kind in kinds)
        calls |= dict.fromkeys(names.split(), traced)
    return calls


PROMISED, MOST_PATHS = promised(), paths.MAX_PATHS


@pytest.mark.parametrize("name", FUNCTIONS)
def test_it_is_right_or_refused(name, monkeypatch):
    faults = {}
    for case in cases(name):
        is_promised = case in PROMISED.get(name, ())
        allowed = (None, "right") if is_promised else (None, "right", "refused")
        # A call that branches without end is refused at either limit, but far sooner at this one.
        monkeypatch.setattr(paths, "MAX_PATHS", MOST_PATHS if is_promised else 32)
        if (found := verdict(name, *case)) not in allowed:
            faults[case] = found
    assert not faults


def test_the_sweep_reaches_numpy():
    assert len(PROMISED.keys() & FUNCTIONS.keys()) > 0.8 * len(PROMISED)
    assert verdict("median", "v", "f") == "right"
    assert verdict("linalg.svd", "m", "x") == "refused"


def test_the_sweep_finds_what_is_wrong_only_away_from_the_check(monkeypatch):
    monkeypatch.setitem(FUNCTIONS, "abs", lambda a: abs(a) if a.dtype == float else a)
    assert verdict("abs", "v", "f").startswith("at [")
