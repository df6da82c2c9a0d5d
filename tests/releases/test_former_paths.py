"""The table of old and new names, and the mechanism that serves it."""

import ast
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import rating
from compat.table import MODULES, NAMES
from tests.releases.surface import PACKAGES

ROOT = Path(__file__).parents[2]


def python(program):
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()


@pytest.mark.parametrize(("old", "new"), MODULES.items())
def test_an_old_path_gives_the_very_module_of_the_new_one(old, new):
    package, _, name = old.rpartition(".")
    assert import_module(old) is import_module(new) is getattr(import_module(package), name)
    assert import_module(new).__spec__.name == new


@pytest.mark.parametrize(
    "program",
    [
        "from rating.site import gather",
        "from rating import site; gather = site.gather",
        "import rating.site; gather = rating.site.gather",
        "import rating.engine; gather = rating.site.gather",
    ],
)
def test_each_form_of_import_works_in_a_new_process(program):
    assert python(f"{program}; print(gather.__module__)") == ["rating.usage.site_history"]


def test_what_never_existed_is_still_an_error():
    assert not hasattr(rating, "nothing")
    with pytest.raises(ModuleNotFoundError):
        import_module("rating.nothing")


def test_importing_the_packages_loads_nothing_for_old_paths():
    loaded = python("import sys, kenshin, producers.files, rating.alerts; print(*sys.modules)")
    ours = {name for name in loaded if name.partition(".")[0] in (*PACKAGES, "compat")}
    assert ours == {"compat", "compat.table", "kenshin", "producers", "producers.files", "rating", "rating.alerts"}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f"{node.module}{joint}{alias.name}" for alias in node.names for joint in ".:")


def test_our_own_code_uses_no_old_path():
    files = [
        path for folder in (*PACKAGES, "benchmarks", "examples", "tests") for path in (ROOT / folder).rglob("*.py")
    ]
    former = MODULES.keys() | NAMES.keys()
    assert [(str(path), name) for path in files for name in imported_by(path) if name in former] == []
