"""This module keeps the host's linear algebra on one thread.

BLAS sums in an order that follows from its number of threads. Warm-up fits its proposals with it, so a seed would
otherwise give other draws on a machine with more cores, or on a Dask worker.

OpenBLAS with pthreads has one limit for the process. With OpenMP or MKL each thread has its own. So every thread
that works for a fit sets the limit, and only the last fit to end lifts it.
"""

import contextlib
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit = contextlib.ExitStack()
#: The libraries, once for each fit that is running.
_users: list[ThreadpoolController] = []


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS in this thread and, where the library has no other way, in the whole process."""
    with _lock:
        libraries = _users[0] if _users else ThreadpoolController().select(user_api="blas")
        limit = libraries.limit(limits=1)
        if not _users:
            _limit.enter_context(limit)
        _users.append(libraries)
    try:
        yield
    finally:
        with _lock:
            _users.pop()
            if not _users:
                _limit.close()


def share_blas_limit() -> None:
    """Give a short-lived helper thread the limit of the fits that are running."""
    with _lock:
        if _users:
            _users[0].limit(limits=1)
