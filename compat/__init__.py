"""Keeps released import paths working. Nothing is imported for an old path until a program asks for it."""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

from compat.table import MODULES, NAMES


def keep_released_names(module: str) -> None:
    """Called by a package that modules have left, and by a module that names have left."""
    vars(sys.modules[module])["__getattr__"] = partial(_former_attribute, module)


def _former_attribute(module: str, name: str) -> object:
    if f"{module}.{name}" in MODULES:
        return import_module(f"{module}.{name}")
    if f"{module}:{name}" not in NAMES:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    home, _, new_name = NAMES[f"{module}:{name}"].partition(":")
    return getattr(import_module(home), new_name)


class _FormerPaths:
    """The last finder, so that it is asked only for what is not on the disk."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MODULES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        # An import gives whatever stands in `sys.modules` once the module has run.
        sys.modules[placeholder.__name__] = import_module(MODULES[placeholder.__name__])


sys.meta_path.append(_FormerPaths())
