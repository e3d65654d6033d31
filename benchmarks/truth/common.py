"""What the studies share."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jaxlevy as jl
from jaxlevy.results import diagnostics

Rows = Iterator[tuple[str, dict[str, Any]]]

SP500 = "sp500_investing_spanish.csv"
EDHEC = "edhec_performanceanalytics.csv"
HEDGE = "hedge_indices_factors_monthly.csv"


class Study(NamedTuple):
    folder: Path
    words: list[str]
    replicates: int

    def wants(self, case: str) -> bool:
        return not self.words or any(word in case for word in self.words)

    def read(self, file: str, period: str | None = None, **options: Any) -> jl.Observations:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return jl.read_prices(self.folder / file, period, **options)


def analyze(data: jl.Observations, benchmark: Any = None) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.FitWarning)  # ``health`` counts them
        return jl.analyze(data, benchmark)


def health(result: Any) -> dict[str, Any]:
    return {"draws": result.posterior.sizes["draw"], "warnings": len(diagnostics.run_problems(result))}


def first(data: jl.Observations, periods: int) -> jl.Observations:
    return data.sliced(slice(periods), data.start)
