"""The disk cache of compiled code.

Numba's own cache misses edits to a callee in another file, confuses serial with parallel builds,
fails when nothing is writable, and shares an index between writers. Here each build is one file,
named after everything that it depends on and replaced atomically.
"""

import contextlib
import functools
import hashlib
import importlib.util
import os
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from qcore.compiling.numba_internals import config, dump_build, load_build

_PACKAGE = Path(sys.modules["qcore"].__file__ or "").absolute().parent
_KERNELS = Path(importlib.util.find_spec("qcore.kernels").origin).absolute().parent  # type: ignore[union-attr,arg-type]
_ARCHIVE: str | None = getattr(sys.modules["qcore"].__loader__, "archive", None)  # a zip install
_IMPORT = re.compile(
    r"^[ ]*(?:from (qcore[\w.]*) import (\([^)]*\)|.*)|import (qcore[\w.]*))", re.M
)
_DIGEST_BYTES = 32
_MOST_KEPT = 500  # traced functions, of some 10 kB each


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _stamp(path: str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _stamp_sources() -> dict[str, tuple[int, int] | None]:
    if _ARCHIVE:
        return {_ARCHIVE: _stamp(_ARCHIVE)}
    stamps: dict[str, tuple[int, int] | None] = {}
    for root in (_PACKAGE, _KERNELS):
        for folder, inner, names in os.walk(root):
            inner[:] = [name for name in inner if name != "__pycache__"]
            paths = (os.path.join(folder, name) for name in names if name.endswith(".py"))
            stamps |= {path: _stamp(path) for path in paths}
    return stamps


# Of a file that changes after this, as in an upgrade, nobody can say which version is running.
_STAMPS_AT_IMPORT = _stamp_sources()


@functools.cache
def _read_module(module: str) -> tuple[str, str, tuple[str, ...]] | None:
    """Return a module's file, the digest of its source, and the names of ours that it imports."""
    parts = module.split(".")[1:]
    stem = _KERNELS.joinpath(*parts[1:]) if parts[:1] == ["kernels"] else _PACKAGE.joinpath(*parts)
    loader: Any = sys.modules["qcore"].__loader__
    for path in (stem / "__init__.py", stem.with_suffix(".py")) if parts else ():
        try:
            source = (loader.get_data(str(path)) if _ARCHIVE else path.read_bytes()).decode()
        except OSError:
            if str(path) in _STAMPS_AT_IMPORT:  # it has been removed since
                return str(path), "", ()
            continue
        imported = []
        for parent, names, whole in _IMPORT.findall(source):
            imported.append(parent or whole)
            imported += [f"{parent}.{name}" for name in re.findall(r"\w+", names)]
        return _ARCHIVE or str(path), _digest(source), tuple(imported)
    return None


@functools.cache
def _sources(module: str) -> tuple[frozenset[str], str]:
    """The files of a module and of all of qcore that it imports, at any depth, and their digest."""
    files, digests, waiting = set(), {}, [module]
    while waiting:
        name = waiting.pop()
        if name not in digests and (found := _read_module(name)):
            file, digests[name], imported = found
            files.add(file)
            waiting += imported
    return frozenset(files), _digest(sorted(digests.items()))


def _source_digest(module: str) -> str | None:
    """None if the sources are missing, or may not be the ones that were imported."""
    files, digest = _sources(module)
    is_known = files and all(_STAMPS_AT_IMPORT.get(file, ()) == _stamp(file) for file in files)
    return digest if is_known else None


@functools.cache
def _folders() -> tuple[Path, ...]:
    """Where builds are looked for; they are written to the first that takes them."""
    install = f"qcore-{_digest(str(_PACKAGE.resolve()))}"
    chosen = vars(config)["CACHE_DIR"]
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if chosen and _is_writable(Path(chosen) / install):
        return (Path(chosen) / install,)
    return (
        *([Path(chosen) / install] if chosen else []),
        _PACKAGE / "__pycache__" / "compiled",
        *([user / install] if user.is_absolute() else []),
    )


def folder_in_use() -> Path | None:
    return next(filter(_is_writable, _folders()), None)


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _announce_compiling() -> None:
    if sys.stderr is not None and not os.environ.get("QCORE_QUIET"):
        print("qcore: compiling for first use; later runs load it from disk.", file=sys.stderr)


class DiskCache:
    """What a Numba dispatcher asks of its cache, for one function built one way."""

    cache_path = None

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._module = function.__module__
        self._name = function.__qualname__
        self._options = sorted(options.items())

    def _file_name(self, signature: object, codegen: Any) -> str | None:
        if (source := _source_digest(self._module)) is None:
            return None
        toolchain = (sys.version, numba.__version__, np.__version__, codegen.magic_tuple())
        switches = (config.BOUNDSCHECK, repr(config.OPT), config.LOOP_VECTORIZE)
        build = _digest(self._name, self._options, str(signature), toolchain, switches)
        return f"{self._module}-{build}-{source}.nbc"

    def load_overload(self, signature: object, context: Any) -> Any:
        context.refresh()
        if (name := self._file_name(signature, context.codegen())) is None:
            return None
        if (payload := _read(name)) is not None:
            return load_build(context, payload)
        _announce_compiling()
        return None

    def save_overload(self, signature: object, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses mean nothing to another process
            return
        if (name := self._file_name(signature, result.codegen)) is None:
            return
        _write(name, dump_build(result))

    def flush(self) -> None:
        """Nothing is ever stale: a changed source has another file name."""


def kept_on_disk(module: str, key: object, make: Callable[[], bytes]) -> bytes:
    """What `make` gave for this key, while the module and all that it imports were as they are."""
    if (source := _source_digest(module)) is None:
        return make()
    name = f"{module}-{_digest(key)}-{source}.nbc"
    if (kept := _read(name)) is not None:
        return kept
    if folder := _write(name, payload := make()):
        with contextlib.suppress(OSError):  # another process may be at it too
            files = sorted(folder.glob(f"{module}-*.nbc"), key=os.path.getmtime)
            for oldest in files[:-_MOST_KEPT]:
                oldest.unlink()
    return payload


def _read(name: str) -> bytes | None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            stored = (folder / name).read_bytes()
            if hashlib.sha256(stored[_DIGEST_BYTES:]).digest() == stored[:_DIGEST_BYTES]:
                return stored[_DIGEST_BYTES:]
    return None


def _write(name: str, payload: bytes) -> Path | None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            _replace(folder / name, hashlib.sha256(payload).digest() + payload)
            return folder
    return None


def _replace(path: Path, content: bytes) -> None:
    """Write one build, and drop those that were made from other versions of its source."""
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, draft = tempfile.mkstemp(dir=path.parent, suffix=".tmp")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        os.chmod(draft, 0o644)
        os.replace(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)
    for other in path.parent.glob(path.name.rpartition("-")[0] + "-*.nbc"):
        if other != path:
            other.unlink(missing_ok=True)
