"""Run chapters two at a time.

The models are small, so a second thread speeds one chapter up far less than a second process does.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

Job = Callable[[], None]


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
    thrift = "import atexit, gc; gc.set_threshold(100_000); atexit.register(gc.freeze)"
    return [sys.executable, "-c", f"{thrift}; {code}"]


def run_all(jobs: Iterable[Job], workers: int) -> None:
    """Give jobs in order to a few other processes. The first failure stops the rest."""
    context, waiting = multiprocessing.get_context("spawn"), list(jobs)
    processes: list[BaseProcess] = []
    busy: list[Connection] = []
    try:
        for _ in range(min(workers, len(waiting))):
            ours, theirs = context.Pipe()
            process = context.Process(target=_work, args=(waiting.pop(0), theirs))
            process.start()
            theirs.close()
            processes.append(process)
            busy.append(ours)
        while busy:
            done = wait(busy)
            for pipe in [pipe for pipe in busy if pipe in done]:
                try:
                    failure = pipe.recv()
                except (EOFError, ConnectionError):
                    failure = RuntimeError(
                        "A chapter's process ended with no result. See any error above."
                    )
                if failure:
                    raise failure
                if waiting:
                    pipe.send(waiting.pop(0))
                else:
                    pipe.send(None)
                    busy.remove(pipe)
        for each in processes:
            each.join()
    finally:
        for each in processes:
            each.kill()  # a kernel ends itself when its parent is gone
        for each in processes:  # only now, since a second Ctrl-C may cut this short
            each.join()


def _work(job: Job | None, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the build answers Ctrl-C
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):  # the build was killed
        while job:
            pipe.send(_failure_of(job))
            job = pipe.recv()


def _failure_of(job: Job) -> Exception | None:
    try:
        job()
    except (ValueError, RuntimeError, OSError) as error:
        return error
    finally:
        sys.stdout.flush()
    return None


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
