"""Where members run: in local processes, or on a Dask cluster. Both give outcomes as they finish."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from itertools import islice

from piranns_cli.config.source import Source
from piranns_cli.errors import InputError
from piranns_cli.memory import keep_freed_memory
from piranns_cli.output.sweep_file import FAILED, Outcome

Tasks = Iterator[tuple[int, Source]]
Outcomes = Generator[tuple[int, Outcome], None, None]
Work = Callable[[Source], Outcome]
_QUEUED_ON_CLUSTER = 2000


def _start_worker() -> None:
    keep_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle

    def end_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _worker() -> ProcessPoolExecutor:
    # A pool each, because a pool gives up on all its work when one process dies.
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)


def in_processes(tasks: Tasks, jobs: int, work: Work) -> Outcomes:
    running: dict[Future, tuple[int, ProcessPoolExecutor]] = {}

    workers: set[ProcessPoolExecutor] = set()

    def start(worker: ProcessPoolExecutor) -> None:
        workers.add(worker)
        for index, source in islice(tasks, 1):
            running[worker.submit(work, source)] = index, worker

    try:
        for _ in range(jobs):
            start(_worker())
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index, worker = running.pop(future)
                try:
                    outcome = future.result()
                except BrokenProcessPool:
                    outcome, worker = Outcome(FAILED, "Its process died, perhaps for lack of memory."), _worker()
                start(worker)
                yield index, outcome
    finally:
        for process in multiprocessing.active_children():
            process.terminate()
        for worker in workers:
            worker.shutdown()  # now, since at exit it would race with the pool's own clean-up


def on_cluster(tasks: Tasks, address: str, work: Work) -> Outcomes:
    """The scheduler gives the members of a lost worker to another."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask", "Install the extra: pip install '.[cluster]'.") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {address}", "Check the address, as in tcp://HOST:8786."
        ) from None
    with client:
        if not client.nthreads():
            logging.getLogger(__name__).warning("The scheduler has no workers yet; waiting for one.")
        finished, indices = distributed.as_completed(loop=client.loop), {}

        def start(count: int) -> None:
            for index, source in islice(tasks, count):
                indices[future := client.submit(work, source, pure=False)] = index
                finished.add(future)

        start(_QUEUED_ON_CLUSTER)
        for future in finished:
            try:
                outcome = future.result()
            except Exception as error:
                if future.cancelled() or client.status != "running":
                    raise InputError("the scheduler was lost", "Finished members are saved; add --resume.") from None
                outcome = Outcome(FAILED, f"The cluster could not run it: {error}")
            yield indices.pop(future), outcome
            start(1)
