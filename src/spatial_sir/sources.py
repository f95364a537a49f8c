"""The code across the package's portions: whether the tool's is here, and what a module reaches.

Compiled kernels and results are kept under a hash of the latter.
"""

import ast
import hashlib
import sys
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import spatial_sir


class _Source(NamedTuple):
    code: str  # without comments, docstrings or layout, none of which can change a result
    imports: list[str]


# Each module is read once, as its file may change while the process holds the old code.
_read: WeakKeyDictionary[ModuleType, _Source] = WeakKeyDictionary()


def has_tool() -> bool:
    return find_spec("spatial_sir.workflow") is not None


def from_tool(module: str, name: str) -> Any:
    """A name from a module of the outbreak tool, which a checkout may be without."""
    if not has_tool():
        raise ImportError(
            f"{name} belongs to the outbreak tool, which is not installed. Install spatial-sir "
            "again, from a checkout that has the folder outbreak_tool."
        )
    return getattr(import_module(f"spatial_sir.{module}"), name)


def code_hash(*names: str, scripts: Path | None = None) -> str:
    """A hash of these loaded modules, and of those that they import, directly or not.

    It follows the imports at the top level of a module, into both portions of the package and
    into the folder `scripts`. Importing `package.module` does not count as importing the
    package's `__init__`.
    """
    folders = [Path(portion).resolve() for portion in spatial_sir.__path__]
    folders += [] if scripts is None else [scripts]
    found: dict[str, str] = {}
    waiting = list(names)
    while waiting:
        name = waiting.pop()
        if name not in found:
            source = _source(sys.modules[name])
            found[name] = source.code
            waiting += [other for other in source.imports if _is_within(other, folders)]
    return hashlib.sha256(repr(sorted(found.items())).encode()).hexdigest()[:20]


def _is_within(name: str, folders: list[Path]) -> bool:
    """Whether this names a module in one of the folders. The library's own top level only lists."""
    file = getattr(sys.modules.get(name), "__file__", None)
    if file is None or name == "spatial_sir":
        return False
    return any(Path(file).resolve().is_relative_to(folder) for folder in folders)


def _source(module: ModuleType) -> _Source:
    if module not in _read:
        tree = ast.parse(Path(str(module.__file__)).read_bytes())
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value.value = None  # a docstring
        _read[module] = _Source(ast.dump(tree), list(_imports(tree, module.__package__)))
    return _read[module]


def _imports(tree: ast.Module, package: str | None) -> Iterator[str]:
    """Every name imported at the top level that could be a module's."""
    for node in tree.body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield base
            yield from (f"{base}.{alias.name}" for alias in node.names)
