"""Run chapters two at a time.

The models are small, so a second thread speeds one chapter up far less than a second process does.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable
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
    """A command that runs ``code``. It collects garbage seldom, which speeds up large imports."""
    return [sys.executable, "-c", f"import gc; gc.set_threshold(100_000); {code}"]


def run_all(jobs: Iterable[Job], workers: int) -> None:
    """Start jobs in order, each in a process of its own. The first failure stops the others."""
    context, waiting = multiprocessing.get_context("spawn"), list(jobs)
    running: dict[Connection, BaseProcess] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                ours, theirs = context.Pipe(duplex=False)
                running[ours] = context.Process(target=_work, args=(waiting.pop(0), theirs))
                running[ours].start()
                theirs.close()
            done = wait(list(running))
            for pipe in [pipe for pipe in running if pipe in done]:
                try:
                    failure = pipe.recv()
                except EOFError:
                    failure = RuntimeError(
                        "A chapter's process ended with no result. See any error above."
                    )
                running.pop(pipe).join()
                if failure:
                    raise failure
    finally:
        for process in running.values():
            process.kill()  # a kernel ends itself when its parent is gone
        for process in running.values():  # only now, since a second Ctrl-C may cut this short
            process.join()


def _work(job: Job, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the build answers Ctrl-C
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        job()
    except (ValueError, RuntimeError, OSError) as error:
        pipe.send(error)
    else:
        pipe.send(None)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
