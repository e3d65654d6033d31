"""One progress bar for all chains, in a terminal or a notebook."""

import contextlib
import time
from collections.abc import Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from jaxlevy.fitting.preparation import Stage
from jaxlevy.mcmc.tuning import Tick


def silent(name: str, steps: int | None = None) -> Tick:
    return lambda _: None


@contextlib.contextmanager
def progress_bar(show: bool | None, chains: int) -> Iterator[Stage]:
    """By default it shows only where someone is watching. Asked for in a log, it prints a line a stage."""
    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    if not (live if show is None else show):
        yield silent
    elif live:
        with _live(console, chains) as stage:
            yield stage
    else:
        began = time.monotonic()

        def line(name: str, steps: int | None = None) -> Tick:
            console.print(f"{time.monotonic() - began:4.0f} s  {name}", markup=False, highlight=False)
            return silent(name)

        yield line


@contextlib.contextmanager
def _live(console: Console, chains: int) -> Iterator[Stage]:
    words = TextColumn(f"{chains} chain{'s' * (chains > 1)}: {{task.description}}", markup=False)
    columns = (
        words,
        BarColumn(),
        TextColumn("{task.completed} steps"),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
    )
    with Progress(*columns, console=console, refresh_per_second=2, transient=True) as bar:

        def stage(name: str, steps: int | None = None) -> Tick:
            for finished in bar.task_ids:
                bar.remove_task(finished)
            task = bar.add_task(name, total=steps)
            return lambda count: bar.update(task, advance=count, refresh=True)

        yield stage
