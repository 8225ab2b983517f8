"""Imports point one way, and the source of what is public can be found."""

import ast
import graphlib
import inspect
import os
import pickle
import re
import traceback
from pathlib import Path

import pytest

import sqrtslr as ss

SOURCE = Path(__file__).parents[2] / "src" / "sqrtslr"
# From the bottom up. Files at the root are "", and folders in one set do not use one another.
PYTHON = [{"_core"}, {"_base"}, {"_tracing"}, {"_sources"}, {"_tables"}, {""}, {"_engine"}]
PYTHON += [{"_estimators"}, {"_export", "_fit", "diagnostics", "models"}, {"plot"}]
CYTHON = [{"base"}, {"regress"}, {"state"}, {"precision"}, {"step"}, {"track"}, {"series"}]
CYTHON += [{""}, {"gradient", "flow"}, {"bindings"}, {"capi"}]


def resolved(folder, dots, module):
    return Path(os.path.normpath(folder.joinpath(*[".."] * (dots - 1), *module.split("."))))


def python_imports():
    for path in set(SOURCE.rglob("*.py")) - {SOURCE / "__init__.py"}:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                target = resolved(path.parent, node.level, node.module or "")
                for name in node.names:
                    yield path.with_suffix(""), target / name.name if target.is_dir() else target


def cython_imports():
    for path in (SOURCE / "_core").rglob("*.p[xy][dx]"):
        text = path.read_text(encoding="utf-8")
        for dots, module in re.findall(r"^from (\.+)([\w.]+) cimport", text, re.M):
            yield path.with_suffix(""), resolved(path.parent, len(dots), module)


@pytest.mark.parametrize(
    ("imports", "root", "layers"),
    [(python_imports, SOURCE, PYTHON), (cython_imports, SOURCE / "_core", CYTHON)],
)
def test_imports_point_one_way(imports, root, layers):
    level = {folder: k for k, folders in enumerate(layers) for folder in folders}
    graph, seen = graphlib.TopologicalSorter(), set()
    for pair in imports():
        user, used = ((*path.relative_to(root).parts[:-1], "")[0] for path in pair)
        assert user == used or level[user] > level[used], pair
        graph.add(*pair)
        seen |= {user, used}
    graph.prepare()  # which raises on a cycle
    assert seen == set(level)


def test_the_recursion_is_compiled_in_one_module():
    """Any other that named one of these would get a copy of all that it calls."""
    steps = r"\b(predict|update|predict_track|update_track|smooth_slot|step_back|run|regress)\b"
    users = set()
    for path in (SOURCE / "_core").rglob("*.p[xy][dx]"):
        names = re.findall(r"cimport (\([^)]*\)|.*)", path.read_text(encoding="utf-8"))
        if path.suffix == ".pyx" or path.parent.name in ("bindings", "capi"):
            users |= {path.name} if re.search(steps, " ".join(names)) else set()
    assert users == {"recursion.pyx"}


@pytest.mark.parametrize("module", [ss, ss.models, ss.rules, ss.diagnostics, ss.plot])
def test_inspect_finds_the_source_of_what_is_public(module):
    for name in module.__all__:
        if callable(value := getattr(module, name)):
            assert re.search(rf"^(class|def) {name}\b", inspect.getsource(value), re.M)


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_classes_go_by_their_public_names(protocol):
    classes = [ss.InputError, ss.Model, ss.rules.Taylor]
    stored = pickle.dumps(classes, protocol)
    assert b"sqrtslr._" not in stored
    assert pickle.loads(stored) == classes
    assert repr(ss.rules.Taylor) == "<class 'sqrtslr.rules.Taylor'>"
    assert traceback.format_exception_only(ss.InputError("no")) == ["sqrtslr.InputError: no\n"]
