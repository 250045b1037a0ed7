"""Cores and memory: how much there is, and how work is spread over them."""

import ctypes
import mmap
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Output = TypeVar("Output")
_WORTH_A_THREAD = 3e6  # floating-point operations in a task; below it the interpreter's lock is the bottleneck
_WORTH_BLAS_THREADS = 1e9  # they spin while idle, so only a long task repays them
_HEAP_STEP = 256 << 20  # bytes
_threads = ContextVar("threads", default=1)


class OutOfMemory(Exception):
    """Raised in place of an allocation that would not fit."""

    def __init__(self, needed: float, available: float):
        super().__init__(f"it needs about {needed / 1e9:.1f} GB of memory, and {available / 1e9:.1f} GB is free")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def free_memory() -> float:
    """Bytes that this process could still take, within any container's limit."""
    free = [8e9]  # a guess, for systems that do not tell
    with suppress(AttributeError, ValueError, OSError):
        free = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2]
    with suppress(OSError, IndexError):
        free = [1024 * float(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])]
    with suppress(OSError, ValueError, IndexError):
        group = Path("/sys/fs/cgroup") / Path("/proc/self/cgroup").read_text().split("0::/")[1].strip()
        used = float((group / "memory.stat").read_text().split("anon ")[1].split()[0])
        free.append(float((group / "memory.max").read_text()) - used)
    return min(free)


def reserve(needed: float) -> None:
    if needed > 2e8 and needed > (available := 0.8 * free_memory()):
        raise OutOfMemory(needed, available)


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    return ThreadpoolController()


@cache
def _scipy_blas() -> ThreadpoolController:
    """NumPy's wheel brings a BLAS of its own. If both had threads, the idle ones would spin on the others' cores."""
    paths = [library.filepath for library in _blas().lib_controllers]
    return _blas().select(filepath=[path for path in paths if "numpy" not in Path(path).parent.name] or paths)


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)


@contextmanager
def using_threads(count: int | None = None) -> Iterator[None]:
    """Let `spread` use this many threads, by default one for each core. BLAS gets one: more slow small matrices."""
    token = _threads.set(count or min(cores(), 16))
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _threads.reset(token)


def threads() -> int:
    return _threads.get()


def keep_freed_memory() -> None:
    """Have glibc reuse what arrays free. By default it returns their pages, and faults each of them in again."""
    with suppress(OSError, AttributeError, TypeError):
        libc = ctypes.CDLL(None)
        libc.mallopt(-3, 32 << 20)  # M_MMAP_THRESHOLD
        libc.mallopt(-1, 2 * _HEAP_STEP)  # M_TRIM_THRESHOLD
        libc.mallopt(-2, _HEAP_STEP)  # M_TOP_PAD
        libc.mallopt(-8, 1)  # M_ARENA_MAX: what one thread frees serves the others
        # Grow the heap by a step now, which costs nothing until it is used, and ask for huge pages there.
        libc.sbrk.restype = ctypes.c_size_t
        start = libc.sbrk(ctypes.c_ssize_t(0))
        libc.malloc.restype = ctypes.c_void_p
        libc.free(ctypes.c_void_p(libc.malloc(ctypes.c_size_t(16 << 20))))
        start -= start % mmap.PAGESIZE
        libc.madvise(
            ctypes.c_size_t(start), ctypes.c_size_t(libc.sbrk(ctypes.c_ssize_t(0)) - start), mmap.MADV_HUGEPAGE
        )


def spread(task: Callable[[Item], Output], items: Sequence[Item], costs: Sequence[float]) -> list[Output]:
    """[task(item) for item in items], on several threads where the costs, in operations, make that pay."""
    count, total = threads(), sum(costs)
    if count == 1 or total <= _WORTH_A_THREAD * max(len(items), 4):
        return list(map(task, items))
    if max(costs) > max(0.7 * total, _WORTH_BLAS_THREADS):
        with _scipy_blas().limit(limits=count):
            return list(map(task, items))
    token = _threads.set(1)  # a task must not spread its own work
    queue = iter(sorted(range(len(items)), key=lambda index: -costs[index]))
    outputs: dict[int, Output] = {}

    def work() -> None:
        try:
            for index in queue:
                outputs[index] = task(items[index])
        finally:
            list(queue)  # after a failure or Ctrl-C, leave the other threads nothing to do

    helpers = [_pool(count - 1).submit(work) for _ in range(count - 1)]
    try:
        work()
    finally:
        _threads.reset(token)
    for helper in helpers:
        helper.result()
    return [outputs[index] for index in range(len(items))]
