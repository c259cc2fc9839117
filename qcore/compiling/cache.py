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
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import compiler, config, serialize

_PACKAGE = Path(sys.modules["qcore"].__file__ or "").resolve().parent
_KERNELS = Path(importlib.util.find_spec("qcore.kernels").origin).resolve().parent  # type: ignore[union-attr,arg-type]
_IMPORT = re.compile(
    r"^[ ]*(?:from (qcore[\w.]*) import (\([^)]*\)|.*)|import (qcore[\w.]*))", re.M
)
_DIGEST_BYTES = 32


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def _read_module(module: str) -> tuple[str, tuple[str, ...]]:
    """Return the digest of a module's source, and the names of ours that it may import."""
    parts = module.split(".")[1:]
    stem = _KERNELS.joinpath(*parts[1:]) if parts[:1] == ["kernels"] else _PACKAGE.joinpath(*parts)
    for path in (stem / "__init__.py", stem.with_suffix(".py")):
        if parts and path.is_file():
            source = path.read_text(encoding="utf-8")
            imported = []
            for parent, names, whole in _IMPORT.findall(source):
                imported.append(parent or whole)
                imported += [f"{parent}.{name}" for name in re.findall(r"\w+", names)]
            return _digest(source), tuple(imported)
    return "", ()


@functools.cache
def _source_digest(module: str) -> str:
    """Digest a module together with all of qcore that it imports, at any depth."""
    digests, waiting = {}, [module]
    while waiting:
        name = waiting.pop()
        if name not in digests:
            digests[name], imported = _read_module(name)
            waiting += imported
    return _digest(sorted(digests.items()))


@functools.cache
def _folders() -> tuple[Path, ...]:
    """Where builds are looked for; they are written to the first that takes them."""
    install = f"qcore-{_digest(str(_PACKAGE))}"
    if config.CACHE_DIR:
        return (Path(config.CACHE_DIR) / install,)
    beside = _PACKAGE / "__pycache__" / "compiled"
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return (beside, user / install) if user.is_absolute() else (beside,)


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

    def _file_name(self, signature: object, codegen: Any) -> str:
        toolchain = (sys.version, numba.__version__, np.__version__, codegen.magic_tuple())
        switches = (config.BOUNDSCHECK, repr(config.OPT), config.LOOP_VECTORIZE)
        build = _digest(self._name, self._options, str(signature), toolchain, switches)
        return f"{self._module}-{build}-{_source_digest(self._module)}.nbc"

    def load_overload(self, signature: object, context: Any) -> Any:
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in _folders():
            try:
                stored = (folder / name).read_bytes()
            except OSError:
                continue
            checksum, payload = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        _announce_compiling()
        return None

    def save_overload(self, signature: object, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses mean nothing to another process
            return
        name = self._file_name(signature, result.codegen)
        payload = serialize.dumps(result._reduce())
        for folder in _folders():
            with contextlib.suppress(OSError):
                _replace(folder / name, hashlib.sha256(payload).digest() + payload)
                return

    def flush(self) -> None:
        """Nothing is ever stale: a changed source has another file name."""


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
