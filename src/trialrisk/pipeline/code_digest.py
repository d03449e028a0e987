"""A digest of the code that a step runs: the modules that it imports, and the versions of their libraries.

Imports are read from the source, at the top of a file or inside a function, and nothing is imported to find
them. A module that calls `import_module` is taken to import its whole folder.
"""

import hashlib
import re
import sys
from functools import cache
from pathlib import Path

from trialrisk import files
from trialrisk.audit.environment import version_of

_ROOT = "trialrisk"
# Parsing every module would take longer than a run that has nothing to do.
_IMPORT = re.compile(r"^ *(?:from ([\w.]+) import (\([^)]*\)|.+)|import ([\w.]+))", re.MULTILINE)
_FOR_TYPES_ALONE = re.compile(r"^if TYPE_CHECKING:.*\n(?:(?: .*)?\n)*", re.MULTILINE)
_COMPUTED_IMPORT = re.compile(r"import_module\(")
_DISTRIBUTIONS = {"yaml": "pyyaml", "docx": "python-docx"}  # where the name to install is another


@cache
def code_digest(module: str) -> str:
    """The digest of one module of trialrisk, with everything that it imports directly or through others."""
    modules, libraries = imported_by(module)
    sources = {name: _checksum(name) for name in sorted(modules)}
    versions = {name: version_of(_DISTRIBUTIONS.get(name, name)) for name in ("python", *sorted(libraries))}
    return files.digest([sources, versions])


def imported_by(module: str) -> tuple[set[str], set[str]]:
    """The modules of trialrisk that running this one can import, and the other libraries that those use."""
    modules, libraries, waiting = set[str](), set[str](), [module]
    while waiting:
        name = waiting.pop()
        top = name.partition(".")[0]
        if top != _ROOT:
            libraries.add(top)
        elif name not in modules:
            modules.add(name)
            waiting += [name.rpartition(".")[0] or _ROOT, *direct_imports(name)]
    return modules, libraries - sys.stdlib_module_names


@cache
def direct_imports(module: str) -> list[str]:
    """The modules that one module of trialrisk names in its own imports."""
    path = _path_of(module)
    text = _FOR_TYPES_ALONE.sub("", path.read_text(encoding="utf-8"))
    found = []
    for package, names, whole in _IMPORT.findall(text):
        found.append(package or whole)
        if package.partition(".")[0] == _ROOT and _path_of(package).name == "__init__.py":
            members = (f"{package}.{name}" for name in re.findall(r"\w+", names))
            found += [member for member in members if _path_of(member).is_file()]
    # The package itself loads the public functions in that way, and no step calls those.
    if _COMPUTED_IMPORT.search(text) and module != _ROOT:
        found += [_name_of(other) for other in sorted(path.parent.rglob("*.py"))]
    return found


@cache
def _path_of(module: str) -> Path:
    path = files.PACKAGE.joinpath(*module.split(".")[1:])
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


def _name_of(path: Path) -> str:
    parts = path.relative_to(files.PACKAGE).with_suffix("").parts
    return ".".join((_ROOT, *parts)).removesuffix(".__init__")


@cache
def _checksum(module: str) -> str:
    """Of a module's file. A package's templates count as a part of its `__init__.py`."""
    path = _path_of(module)
    templates = sorted(path.parent.glob("templates/*")) if path.name == "__init__.py" else []
    return hashlib.sha256(b"\0".join(one.read_bytes() for one in (path, *templates))).hexdigest()
