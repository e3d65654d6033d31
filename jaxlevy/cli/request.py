"""This module records an analysis's options in its folder, for ``update``, and reads the benchmarks that they name."""

import dataclasses
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from jaxlevy import arguments
from jaxlevy.cli.output import echo
from jaxlevy.data.factors import check_count
from jaxlevy.data.observations import Observations
from jaxlevy.data.prices import to_observations
from jaxlevy.data.rates import as_fractions, read_rates
from jaxlevy.data.reader import read_history
from jaxlevy.files import replacing

REQUEST_FILE = "request.json"
#: The reader's options that pick the fund's own cells, and so do not apply to a benchmark in the same table.
_FUNDS_OWN = ("column", "ticker", "extreme_column", "since", "until", "period")


class Markets(NamedTuple):
    """These are the series that the funds are measured against."""

    benchmark: Observations | dict[str, Observations] | None = None
    name: str | None = None
    risk_free: float | pd.Series = 0.0
    skipped: frozenset[str] = frozenset()  #: the files or columns of the source that are no funds


@dataclasses.dataclass(frozen=True)
class Request:
    """A request holds the options as the user typed them."""

    reader_options: dict[str, Any]
    benchmarks: list[str] = dataclasses.field(default_factory=list)
    excess: list[str] = dataclasses.field(default_factory=list)
    risk_free: str = "0.0"
    weights: str | None = None

    def save(self, out: Path) -> None:
        """Record the options, with each file by its whole path."""
        stored = self._renamed(lambda file: file.absolute() if file.is_file() else None)
        with replacing(out / REQUEST_FILE) as scratch:
            scratch.write_text(json.dumps({"format": 1, **vars(stored)}, indent=1), encoding="utf-8")

    @classmethod
    def load(cls, folder: Path) -> Self | None:
        """Return what a folder records, or None if it has no record."""
        if not (file := folder / REQUEST_FILE).is_file():
            return None
        try:
            stored = json.loads(file.read_text(encoding="utf-8"))
            return cls(**{field.name: stored[field.name] for field in dataclasses.fields(cls)})
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{file} is damaged. Delete it, and give the options again.") from None

    def moved_to(self, source: Path) -> "Request":
        """Return the same options for a newer folder, whose own files replace those of the same names."""
        return self._renamed(lambda file: source / file.name if (source / file.name).is_file() else None)

    def _renamed(self, other: Callable[[Path], Path | None]) -> "Request":
        def renamed(text: str) -> str:
            return text and str(other(Path(text)) or text)

        benchmarks, excess = ([*map(renamed, names)] for names in (self.benchmarks, self.excess))
        weights = self.weights and renamed(self.weights)
        return Request(self.reader_options, benchmarks, excess, renamed(self.risk_free), weights)

    def markets(self, source: Path) -> Markets:
        """Read the benchmarks and the risk-free rate, each from its own file or from a column of the source."""
        given = [*self.benchmarks, *(name for name in self.excess if name not in self.benchmarks)]
        if given:
            check_count(len(given))
        found: dict[str, Observations] = {}
        skipped = {self._name_in(source, self.weights, None)}
        for text in given:
            name, series = self._benchmark(text, source)
            skipped.add(self._name_in(source, text, name))
            name = Path(text).stem if len(given) > 1 and Path(text).is_file() else name
            if name in found:
                raise ValueError(
                    f"Two benchmarks are named {name!r}. Give each once, under a name of its own."
                )
            found[name] = series.replaced(excess=("end",)) if text in self.excess else series
        risk_free = self._risk_free(source)
        if isinstance(risk_free, pd.Series):
            skipped.add(self._name_in(source, self.risk_free, str(risk_free.name)))
        benchmark = found if len(found) > 1 else next(iter(found.values()), None)
        return Markets(benchmark, ", ".join(found) or None, risk_free, frozenset(filter(None, skipped)))

    @staticmethod
    def _name_in(source: Path, text: str | None, column: str | None) -> str | None:
        if text and Path(text).is_file():
            return Path(text).name if source.is_dir() else None
        return column

    def _benchmark(self, text: str, source: Path) -> tuple[str, Observations]:
        if Path(text).is_file():
            reading = read_history(text, "rows", extreme_column="none")
        elif source.is_dir():
            raise ValueError(
                f"--benchmark {text} is not a file. With a folder of funds, give the benchmark's file."
            )
        else:
            options = self.reader_options
            shared = {key: value for key, value in options.items() if key not in _FUNDS_OWN}
            pick = (
                {"ticker": text, "column": options.get("column")} if "ticker" in options else {"column": text}
            )
            try:
                reading = read_history(source, "rows", extreme_column="none", **shared, **pick)
            except ValueError as error:
                raise ValueError(
                    f"--benchmark {text} is neither a file nor a series of {source.name}. {error}"
                ) from None
        for warning in reading.warnings:
            if not warning.startswith("The table has no highs"):  # none are wanted
                echo(f"Warning: the benchmark: {warning}", err=True)
        return reading.name, to_observations(reading)

    def _risk_free(self, source: Path) -> float | pd.Series:
        text = self.risk_free
        try:
            rate = float(text)
        except ValueError:
            rate = np.nan
        if not np.isnan(rate):
            return arguments.rate("--risk-free", rate)
        try:
            if Path(text).is_file():
                return as_fractions(read_rates(text))
            shared = {
                key: value for key, value in self.reader_options.items() if key not in (*_FUNDS_OWN, "values")
            }
            return as_fractions(read_rates(source, column=text, **shared))
        except (ValueError, OSError) as error:
            raise ValueError(
                f"--risk-free must be a yearly rate as a fraction, such as 0.03, or a file or a column of such rates, "
                f"but it is {text!r}. {error}"
            ) from None
