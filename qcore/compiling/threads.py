"""When Numba's thread pool may be used without killing the process."""

import contextlib
import os
import threading
from collections.abc import Iterator
from pathlib import Path

import numba

_FORKED_WITHOUT_EXEC = 0x40  # PF_FORKNOEXEC, among the flags in /proc/self/stat


def _running_layer() -> str | None:
    try:
        return str(numba.threading_layer())
    except ValueError:
        return None


def _born_by_fork() -> bool:
    try:
        flags = Path("/proc/self/stat").read_text().rpartition(")")[2].split()[6]
    except OSError:
        return False
    return bool(int(flags) & _FORKED_WITHOUT_EXEC)


# GNU OpenMP kills a child that uses the pool which its parent started.
_pool_is_inherited = _running_layer() is not None and _born_by_fork()


def _note_fork() -> None:
    global _pool_is_inherited
    _pool_is_inherited = _running_layer() is not None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def pool_is_safe() -> bool:
    """Whether this thread may launch a parallel kernel."""
    if _pool_is_inherited:
        return False
    # The workqueue layer aborts when two threads enter it, so only the main one may.
    return threading.current_thread() is threading.main_thread() or (
        _running_layer() in ("omp", "tbb")
    )


def default_threads() -> int:
    """Numba's thread count, found without starting its pool."""
    if _running_layer() is None or _pool_is_inherited:
        return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined,unused-ignore]
    return int(numba.get_num_threads())


@contextlib.contextmanager
def pool_limited_to(threads: int) -> Iterator[None]:
    """Let this thread's parallel kernels use at most so many threads."""
    before = default_threads()
    if not pool_is_safe() or threads >= before:
        yield
        return
    numba.set_num_threads(threads)
    try:
        yield
    finally:
        numba.set_num_threads(before)
