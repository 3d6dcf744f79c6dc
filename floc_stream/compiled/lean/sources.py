"""A digest of all the source that a module's compiled code can depend on."""

import hashlib
import re
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[3]
# Every import within this package has this form. Parsing the files would slow each start.
_IMPORT = re.compile(rb"^ *from (floc_stream[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def source_digest(module: str) -> str:
    """Covers the module and all of this package's modules that it imports, however indirectly."""
    sources = (_source_of(name) for name in sorted(imported_by(module)))
    return hashlib.sha256(b"".join(sources)).hexdigest()


def imported_by(module: str) -> set[str]:
    found, unread = {module}, [module]
    while unread:
        new = _imports_of(unread.pop()) - found
        found |= new
        unread += new
    return found


@cache
def _imports_of(module: str) -> frozenset[str]:
    names = set()
    for origin, imported in _IMPORT.findall(_source_of(module)):
        names.add(origin.decode())
        if _path_of(origin.decode()).name == "__init__.py":  # Its modules can be imported by name.
            names |= {f"{origin.decode()}.{n}" for n in re.findall(r"\w+", imported.decode())}
    return frozenset(name for name in names if _path_of(name).is_file())


@cache
def _source_of(module: str) -> bytes:
    return _path_of(module).read_bytes()


def _path_of(module: str) -> Path:
    path = _ROOT.joinpath(*module.split("."))
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
