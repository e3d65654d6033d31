"""This module runs fits that each use one core on all cores at once."""

import collections
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax

from jaxlevy.fitting.progress import unwatched
from jaxlevy.results import compat
from jaxlevy.runtime import devices

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

#: Each fit holds a few hundred megabytes, and they share the interpreter's lock between compiled calls.
_MOST_THREADS = 8


def side_by_side(work: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """Yield the outcomes in order, while the next ones are worked on.

    If the caller stops, as on Ctrl-C, each running fit is interrupted at its next step, and so writes its checkpoint.
    """
    threads = 1 if jax.process_count() > 1 else min(devices.cores(), _MOST_THREADS)
    compat.arviz()  # threads that import a large package at once may find it half made
    stop = threading.Event()
    device = devices.default_device()

    def on_thread(item: Item) -> Outcome:
        with unwatched(stop), jax.default_device(device):
            return work(item)

    running: collections.deque[Future[Outcome]] = collections.deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            running.append(pool.submit(on_thread, item))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
