"""How work is spread over the cores."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Output = TypeVar("Output")
_WORTH_A_THREAD = 3e6  # floating-point operations in a task; below it the interpreter's lock is the bottleneck
_WORTH_BLAS_THREADS = 1e9  # they spin while idle, so only a long task repays them
_threads = ContextVar("threads", default=1)


def cores() -> int:
    """Those that the process may use, and no more than OMP_NUM_THREADS says."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    stated = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return min(count, int(stated) or count) if stated.isdecimal() else count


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
    """MKL and OpenMP keep their limit for each thread, so every new one sets its own."""
    return ThreadPoolExecutor(threads, initializer=lambda: _blas().limit(limits=1))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of its parent's threads


def one_blas_thread() -> AbstractContextManager:
    """Without loading SciPy's algebra, and without searching the libraries again once that is loaded."""
    return (_blas() if "scipy.linalg" in sys.modules else ThreadpoolController()).limit(limits=1)


@contextmanager
def using_threads(count: int | None = None) -> Iterator[None]:
    """Let `parallel_map` use this many threads, by default one a core. BLAS gets one: more slow small matrices."""
    token = _threads.set(count or min(cores(), 16))
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _threads.reset(token)


def threads() -> int:
    return _threads.get()


def parallel_map(task: Callable[[Item], Output], items: Sequence[Item], costs: Sequence[float]) -> list[Output]:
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
