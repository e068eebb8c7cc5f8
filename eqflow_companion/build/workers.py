"""Run chapters two at a time.

The models are small, so a second thread speeds one chapter up far less than a second process does.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, as_completed, wait
from multiprocessing.connection import Connection


def cores() -> int:
    """The processor cores that this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def tuning(workers: int) -> dict[str, str]:
    """Environment variables that make each of several workers fast, unless the user has set them."""
    threads = str(max(1, cores() // workers))
    variables = {
        "OMP_NUM_THREADS": threads,
        "NUMBA_NUM_THREADS": threads,
        "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1",  # asks Linux for huge pages, where it has them
    }
    return {name: value for name, value in variables.items() if name not in os.environ}


def python(code: str) -> list[str]:
    """A command that runs ``code``. It collects garbage seldom, and not on exit, to save seconds."""
    setup = "import atexit, gc; gc.set_threshold(100_000); atexit.register(gc.freeze)"
    return [sys.executable, "-c", f"{setup}; {code}"]


def run_all(jobs: Iterable[Callable[[], None]], workers: int) -> None:
    """Give jobs in order to a few other processes. The first failure stops the rest.

    An executor cannot stop a running job. So each worker exits when our end of a pipe closes, as it
    does on a failure, on Ctrl-C, and if this process is killed. A kernel ends with its worker.
    """
    context, running = multiprocessing.get_context("spawn"), set[Future[None]]()
    theirs, ours = context.Pipe(duplex=False)
    with theirs, ProcessPoolExecutor(workers, context, _start_worker, (theirs,)) as pool, ours:
        for job in jobs:
            if len(running) == workers:  # a queued job would start even after a failure
                done, running = wait(running, return_when=FIRST_COMPLETED)
                for future in done:
                    future.result()
            running.add(pool.submit(job))
        for future in as_completed(running):
            future.result()


def _start_worker(pipe: Connection) -> None:
    def exit_when_closed() -> None:
        multiprocessing.connection.wait([pipe])
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the build answers Ctrl-C
    threading.Thread(target=exit_when_closed, daemon=True).start()
