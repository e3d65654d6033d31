"""This module shows a fit's progress: as one bar for all chains in a terminal or a notebook, or as lines in a log."""

import contextlib
import contextvars
import threading
import time
from collections.abc import Iterator

from rich import progress as bars
from rich.console import Console

from jaxlevy.runtime.chains import Tick

_STOP: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar("stop", default=None)


@contextlib.contextmanager
def unwatched(stop: threading.Event) -> Iterator[None]:
    """Let this thread's fits show nothing, and take the event for Ctrl-C, which only the main thread receives."""
    token = _STOP.set(stop)
    try:
        yield
    finally:
        _STOP.reset(token)


def _check_for_stop(_: int) -> None:
    if (stop := _STOP.get()) is not None and stop.is_set():
        raise KeyboardInterrupt


class Progress:
    """What a fit tells of its progress. This base class shows nothing."""

    def stage(self, name: str, steps: int | None = None) -> Tick:
        """Begin a stage of this many steps a chain, if that is known."""
        return _check_for_stop

    def say(self, text: str) -> None:
        """Print a line that stays."""


class _Log(Progress):
    def __init__(self, console: Console) -> None:
        self._console = console
        self._began = time.monotonic()

    def stage(self, name: str, steps: int | None = None) -> Tick:
        self.say(f"{time.monotonic() - self._began:4.0f} s  {name}")
        return super().stage(name)

    def say(self, text: str) -> None:
        self._console.print(text, markup=False, highlight=False, soft_wrap=True)


class _Bar(_Log):
    def __init__(self, bar: bars.Progress) -> None:
        super().__init__(bar.console)
        self._bar = bar

    def stage(self, name: str, steps: int | None = None) -> Tick:
        for finished in self._bar.task_ids:
            self._bar.remove_task(finished)
        task = self._bar.add_task(name, total=steps)
        return lambda count: self._bar.update(task, advance=count, refresh=True)


class Prefixed(Progress):
    """A display that puts some words before each stage's name."""

    def __init__(self, progress: Progress, prefix: str) -> None:
        self._progress = progress
        self._prefix = prefix

    def stage(self, name: str, steps: int | None = None) -> Tick:
        return self._progress.stage(self._prefix + name, steps)


@contextlib.contextmanager
def progress_bar(show: bool | None, chains: int) -> Iterator[Progress]:
    """Open a display for this many chains.

    If ``show`` is None, it shows only in a terminal or a notebook. If it is True elsewhere, each stage prints a line.
    """
    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    if not (live if show is None else show) or _STOP.get() is not None:
        yield Progress()
    elif not live:
        yield _Log(console)
    else:
        columns = (
            bars.TextColumn(f"{chains} chain{'s' * (chains > 1)}: {{task.description}}", markup=False),
            bars.BarColumn(),
            bars.TextColumn("{task.completed} steps"),
            bars.TimeElapsedColumn(),
            bars.TimeRemainingColumn(),
        )
        with bars.Progress(*columns, console=console, refresh_per_second=2, transient=True) as bar:
            yield _Bar(bar)


def duration(seconds: float) -> str:
    """Return a rounded time in words, such as "40 s" or "3 minutes"."""
    if seconds < 100:
        return f"{max(round(seconds, -1 if seconds > 20 else 0), 1):.0f} s"
    return f"{seconds / 60:.0f} minutes" if seconds < 6000 else f"{seconds / 3600:.1f} hours"
