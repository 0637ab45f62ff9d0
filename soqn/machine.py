"""What this machine can give, and sizes in words."""

import os
from contextlib import suppress
from decimal import Decimal
from functools import cache
from pathlib import Path

import psutil

USABLE_SHARE = 0.8


@cache
def machine_memory() -> int:
    """The bytes that solves may use: most of this machine's memory, or of its container's."""
    total = psutil.virtual_memory().total
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            total = min(total, int(Path(limit).read_text()))
    if hasattr(psutil, "RLIMIT_AS") and (limit_of_process := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        total = min(total, limit_of_process)  # as from ulimit -v
    return int(USABLE_SHARE * total)


def machine_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_figures(number: int) -> str:
    """Exact while that is readable, and safe past the range of floats."""
    return f"{number:,}" if number < 10**15 else f"{Decimal(number):.2e}"


def in_bytes(size: float) -> str:
    if size < 10**9:
        return f"{max(size / 1e6, 1):.0f} MB"
    return f"{size / 1e9:.1f} GB" if size < 10**12 else f"{in_figures(int(size) // 10**9)} GB"
