"""What the installed package holds, and what importing it loads."""

import re
import subprocess
import sys
from pathlib import Path

import sqrtslr as ss

PACKAGE = Path(ss.__file__).parent
PROJECT = Path(__file__).parents[2]


def test_it_is_typed_and_compiled_modules_have_stubs():
    assert (PACKAGE / "py.typed").is_file()
    text = "\n".join(path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    imported = set(re.findall(r"from \.+_core\.([\w.]+) import", text))
    assert "bindings.batch" in imported
    for module in imported - {"reports"}:
        assert PACKAGE.joinpath("_core", *module.split(".")).with_suffix(".pyi").is_file()


def test_the_pxd_declares_every_name_of_the_header():
    def names(path):
        return set(re.findall(r"\b(?:SQRTSLR|sqrtslr)_\w+", path.read_text()))

    assert names(PACKAGE / "capi.pxd") == names(Path(ss.get_include(), "sqrtslr.h")) - {"SQRTSLR_H"}


def test_import_loads_only_numpy_and_the_standard_library():
    script = (
        "import sys, numpy; before = set(sys.modules); import sqrtslr; "
        "print(*{name.partition('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = subprocess.run([sys.executable, "-c", script], stdout=subprocess.PIPE, check=True)
    names = set(loaded.stdout.decode().split()) - sys.stdlib_module_names
    # Compiled modules register Cython's shared types under names of its own.
    assert {name for name in names if "cython" not in name} - {"numpy"} == {"sqrtslr"}


def test_the_version_is_the_build_system_s():
    declared = re.search(r"^  version: '(.*)'", (PROJECT / "meson.build").read_text(), re.M)
    assert ss.__version__ == declared[1]
