"""How much memory is free, and how it is taken."""

import ctypes
import mmap
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

_FIRST_HEAP, _HEAP_STEP = 1536 << 20, 256 << 20  # bytes; their sum must fit in a C int
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -2, -3, -8  # from malloc.h


class OutOfMemory(MemoryError):
    """Raised in place of an allocation that would not fit."""

    def __init__(self, needed: float, available: float):
        super().__init__(f"it needs about {needed / 1e9:.1f} GB of memory, and {available / 1e9:.1f} GB is free")


def free_memory() -> float:
    """Bytes that this process could still take, within any container's limit."""
    free = [8e9]  # a guess, for systems that do not tell
    with suppress(AttributeError, ValueError, OSError):
        free = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2]
    with suppress(OSError, IndexError):
        free = [1024 * float(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])]
    return min([*free, *left_in_groups(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))])


def left_in_groups(membership: Path, root: Path) -> Iterator[float]:
    """What the limit of each control group leaves, from the process's own up to the root. SLURM sets a parent's."""
    with suppress(OSError, ValueError):
        for _, controllers, name in (line.split(":", 2) for line in membership.read_text().splitlines()):
            if controllers and "memory" not in controllers.split(","):
                continue
            limit, used = ("memory.limit_in_bytes", "total_rss") if controllers else ("memory.max", "anon")  # v1, v2
            for group in (Path(name.lstrip("/")), *Path(name.lstrip("/")).parents):
                with suppress(OSError, ValueError, KeyError):
                    folder = root / controllers / group
                    statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                    yield float((folder / limit).read_text()) - float(statistics[used])


def reserve(needed: float) -> None:
    if needed > 2e8 and needed > (available := 0.8 * free_memory()):
        raise OutOfMemory(needed, available)


def keep_freed_memory() -> None:
    """Have glibc reuse what arrays free. By default it returns their pages, and faults each of them in again."""
    with suppress(OSError, AttributeError, TypeError, ImportError):
        import resource  # which Windows lacks

        libc, limit = ctypes.CDLL(None), resource.getrlimit(resource.RLIMIT_AS)[0]
        libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, _FIRST_HEAP + _HEAP_STEP)
        libc.mallopt(_M_ARENA_MAX, 1)  # what one thread frees serves the others
        # Grow the heap now and ask for huge pages there. That costs only addresses, which `ulimit -v` counts.
        libc.mallopt(_M_TOP_PAD, _FIRST_HEAP if limit == resource.RLIM_INFINITY else _HEAP_STEP)
        libc.sbrk.restype, libc.malloc.restype = ctypes.c_size_t, ctypes.c_void_p
        end = partial(libc.sbrk, ctypes.c_ssize_t(0))
        # By small pieces and no more than it takes, since malloc writes behind each, and pages there stay small.
        before = end()
        for piece in [libc.malloc(ctypes.c_size_t(1 << 19)) for _ in range(64) if end() == before]:
            libc.free(ctypes.c_void_p(piece))
        start = before // mmap.PAGESIZE * mmap.PAGESIZE
        libc.madvise(ctypes.c_size_t(start), ctypes.c_size_t(end() - start), mmap.MADV_HUGEPAGE)
        libc.mallopt(_M_TOP_PAD, _HEAP_STEP)
