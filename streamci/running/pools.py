"""The executors on which ``replicate`` makes its calls."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any

from streamci.errors import InputError

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_ORPHAN_SECONDS = 0.5


class Inline(Executor):
    """Makes each call at once, in the caller's thread."""

    def submit(self, function: Callable[..., Any], /, *given: Any, **named: Any) -> Future[Any]:
        future = Future[Any]()
        future.set_result(function(*given, **named))
        return future


def job_count(jobs: int | None, executor: Executor | None) -> int:
    """Return how many runs to make at a time."""
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor takes a concurrent.futures.Executor, not {executor!r:.60}")
    if jobs is None:
        return 1 if executor is None else _workers(executor)
    if jobs == -1:
        return _cores()
    if not hasattr(jobs, "__index__") or jobs < 1:
        raise InputError(f"jobs is a count from 1, or -1 for every core, not {jobs!r:.60}")
    return int(jobs)


def _workers(executor: Any) -> int:
    """Executors have no common way to tell their size. These are Dask's, mpi4py's and Python's."""
    if nthreads := getattr(getattr(executor, "_client", None), "nthreads", None):
        return sum(nthreads().values()) or _cores()
    size = getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", None)
    return size or _cores()


def _cores() -> int:
    import loky

    return int(loky.cpu_count())


@contextmanager
def pool(jobs: int, executor: Executor | None) -> Iterator[Executor]:
    """Lend the executor to use. One of our own is new, so that it has today's code of a module."""
    if executor is not None or jobs == 1:
        yield Inline() if executor is None else executor
        return
    import loky

    threads = str(max(1, _cores() // jobs))
    limits = {name: os.environ.get(name, threads) for name in _THREAD_LIMITS}
    own = loky.ProcessPoolExecutor(jobs, initializer=_serve, initargs=(os.getpid(),), env=limits)
    try:
        yield own
    finally:
        own.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_ORPHAN_SECONDS)
        os._exit(1)

    # On Windows a launcher may stand between the two, and an orphan keeps its parent's id.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
