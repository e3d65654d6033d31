"""This module reads the folder of an earlier run, and carries each of its results forward to the new data."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np

from jaxlevy.cli.output import echo
from jaxlevy.cli.request import Request
from jaxlevy.data.continuation import period_of
from jaxlevy.data.factors import Benchmarks, is_same_series, with_factors
from jaxlevy.data.observations import Observations
from jaxlevy.data.restatements import benchmark_differences, differences
from jaxlevy.data.schedule import days_of
from jaxlevy.fitting.funds import folder_name, funds_in, series_names
from jaxlevy.fitting.update import extended
from jaxlevy.results import layout
from jaxlevy.results.ahead import with_later_benchmark
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import load


@dataclasses.dataclass(frozen=True)
class EarlierRun:
    """An earlier run is a folder that ``analyze`` or ``update`` wrote, for one fund or for many."""

    folder: Path
    posteriors: list[Path]

    @classmethod
    def of(cls, folder: Path) -> Self:
        """Find the folder's results."""
        own = folder / "posterior.nc"
        found = [own] if own.is_file() else sorted(folder.glob("*/posterior.nc"))
        if not found or "choices" not in layout.settings_of(load(found[0])):
            raise ValueError(f"{folder} holds no result of analyze. Give the folder that was its --out.")
        return cls(folder, found)

    @property
    def is_one_fund(self) -> bool:
        """Return whether the folder is that of a single fund."""
        return self.posteriors[0].parent == self.folder

    def posterior(self, name: str) -> Path | None:
        """Return the file of a fund's earlier result, if it has one."""
        file = self.posteriors[0] if self.is_one_fund else self.folder / folder_name(name) / "posterior.nc"
        return file.absolute() if file in self.posteriors else None

    def absent(self, names: list[str]) -> list[str]:
        """Return the funds that have an earlier result, and are not among these."""
        kept = {folder_name(name) for name in names}
        gone = [file for file in self.posteriors if file.parent.name not in kept]
        return [layout.settings_of(load(file)).get("name", file.parent.name) for file in gone]

    def request(self, source: Path, given: dict[str, Any], needs_benchmark: bool) -> Request:
        """Return the options that the folder records, or else those that its results imply."""
        if recorded := Request.load(self.folder):
            return recorded.moved_to(source)
        echo(
            f"{self.folder} does not record its options. If it had --risk-free, --weights or --since, give them again."
        )
        fitted = [layout.data_of(load(file)) for file in self.posteriors]
        periods = {period_of(data) for data in fitted}
        options: dict[str, Any] = {"period": periods.pop() if len(periods) == 1 else None}
        if all(np.isnan(data.extreme).all() for data in fitted):
            options["extreme_column"] = "none"
        elif all(data.side == "low" for data in fitted):
            options["extreme"] = "low"
        against = next((data for data in fitted if data.benchmark is not None), None)
        benchmarks = _benchmarks_in(source, given, against) if against and needs_benchmark else []
        name = layout.settings_of(load(self.posteriors[0])).get("name")
        if self.is_one_fund and not source.is_dir() and not given.keys() & {"column", "ticker"}:
            names = series_names(source, given)
            options |= {"column": name} if len(names) > 1 and name in names else {}
        return Request(options, benchmarks)


def renewed(
    file: Path, data: Observations, benchmark: Benchmarks | None, seed: int, refit: Callable[[], Result]
) -> Result:
    """Return the result for the new data: the earlier one moved on or, if its history has changed, a new fit.

    Args:
        file: The earlier result.
        data: The fund's whole history, with the new periods.
        benchmark: Its benchmarks' whole histories, if it has any.
        seed: The seed of the update.
        refit: A function that fits the new data from the beginning.
    """
    before = load(file)
    old = layout.data_of(before)
    new = with_factors(data, benchmark)
    if [*differences(old, new), *benchmark_differences(old, new)]:
        return refit()
    if new.benchmark is not None and np.isnan(np.c_[new.benchmark][len(old) :]).any():
        warnings.warn(
            f"The benchmark does not cover the new periods, up to {days_of(new)[-1].astype('M8[D]')}. Give its "
            "longer history with --benchmark.",
            stacklevel=2,
        )
    if len(new) == len(old):
        return with_later_benchmark(before, benchmark)
    return extended(before, data, benchmark, seed, model=None, progress=False)


def _benchmarks_in(source: Path, options: dict[str, Any], fitted: Observations) -> list[str]:
    """Find each of a fit's benchmarks among the series of the source, as the one that has its returns."""
    shared = {
        key: value for key, value in options.items() if key not in ("column", "ticker", "since", "until")
    }
    candidates = []
    with contextlib.suppress(ValueError):
        candidates = funds_in(source, shared | {"period": "rows"})
    found = []
    for column in np.c_[fitted.benchmark].T:
        alike = [name for name, data, _ in candidates if data and is_same_series(column, data, fitted)]
        if len(alike) != 1:
            raise ValueError("The earlier run had a benchmark. Give its longer history with --benchmark.")
        found.append(str(source / alike[0]) if source.is_dir() else alike[0])
    return found
