"""Refusing at once a request that cannot fit in memory."""

import functools
import os
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@functools.cache
def _machine_bytes() -> int:
    limits = [2**47]  # the address space, for platforms that do not say
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


class TooLargeError(MemoryError, ValueError):
    """It is bad input, and so a ValueError too."""


def require_memory(size: int, what: str, cure: str) -> None:
    if size > _machine_bytes():
        raise TooLargeError(
            f"{what} would need {size / 1e9:,.1f} GB of memory, and this machine has "
            f"{_machine_bytes() / 1e9:,.1f} GB: {cure}"
        )
