"""The fits that come with a verdict: in their attributes and, if it is not clear, in a warning."""

import warnings
from collections.abc import Collection, Mapping
from os import PathLike
from typing import Any

import pandas as pd

from jaxlevy.analysis.verdict import Review
from jaxlevy.data.factors import loaded
from jaxlevy.data.observations import Observations
from jaxlevy.data.prices import to_observations
from jaxlevy.data.reader import read_history
from jaxlevy.data.reader.options import printable
from jaxlevy.fitting import analyze as automatic
from jaxlevy.fitting import many
from jaxlevy.fitting import update as sequential
from jaxlevy.fitting.funds import funds_in
from jaxlevy.fitting.problem import Folder
from jaxlevy.model.model import Model
from jaxlevy.purity import impure
from jaxlevy.results import diagnostics, layout
from jaxlevy.results.compat import Result
from jaxlevy.runtime.checkpoint import holding

#: The attributes that say which series a result is of.
_LABELS = ("name", "benchmark_name", "input_warnings")


@impure
def analyze(
    data: Any,
    benchmark: Any = None,
    seed: int = 0,
    *,
    excess: Collection[str] = (),
    checkpoint: Folder | None = None,
    progress: bool | None = None,
) -> Result:
    """Estimate what a series is really worth, and how risky it is, with no options to set.

    A series with its own highs is a traded price, and gets gaps. One of closes alone may be smoothed. Both get
    heavy tails, changing volatility and rare misprints. The fit is then checked, and gets one verdict.

    Args:
        data: Observations, or a path or a frame as ``read_prices`` takes them. A table is read by the week, or
            by its rows if those are longer.
        benchmark: A liquid series in any of those forms, at least as frequent. It is aligned by date. Up to 8
            may be given as a mapping from their names. Closes after the fund's last report are kept for ``nowcast``.
        seed: The same seed gives the same draws.
        excess: The names of those benchmarks that are net of the risk-free rate already.
        checkpoint, progress: As in ``fit``.

    Returns:
        A result like ``fit``'s. ``attrs["choices"]`` says what was chosen and why. For closes alone,
        ``attrs["smoothing_probability"]`` is the probability that there is any smoothing. ``attrs["verdict"]`` and
        ``attrs["verdict_reasons"]`` are the report's. Unless ``attrs["status"]`` is "ok", a ``FitWarning`` gives them.

    Example:
        >>> import jaxlevy as jl
        >>> result = jl.analyze(monthly_prices)
        >>> bool(jl.performance(result).loc["smoothing", "true"] > 0.2)
        True
    """
    labels = {}
    if not isinstance(data, Observations):
        reading = read_history(data, None)
        for message in reading.warnings:
            warnings.warn(message, stacklevel=3)
        data = to_observations(reading)
        labels = {"name": reading.name, "input_warnings": "\n".join(map(printable, reading.warnings))}
    if isinstance(benchmark, str | PathLike | pd.Series | pd.DataFrame):
        labels["benchmark_name"] = read_history(benchmark, "rows", extreme_column="none").name
    benchmark = loaded(benchmark, excess)
    with diagnostics.quiet(), holding(checkpoint):
        result = automatic.analyze_observations(data, benchmark, seed, checkpoint, progress)
    return _with_verdict(result, labels)


@impure
def update(
    idata: Result,
    longer_data: Any,
    seed: int = 0,
    *,
    benchmark: Any = None,
    model: Model | None = None,
    progress: bool | None = None,
) -> Result:
    """A result for a longer series, from a fit of its beginning (Chopin, 2002). The priors stay those of that fit.

    Args:
        idata: A fit, or an earlier update.
        longer_data: Observations, a path or a frame. It is refused if its past differs from the fitted periods.
        seed: The same seed gives the same draws.
        benchmark: For a fit with a benchmark, its longer history. It is refused if its past was restated.
        model: The fit's model. It is needed only to move draws under a prior that a result cannot restate.
        progress: As in ``fit``, if the draws must be moved.

    Returns:
        A result like ``analyze``'s, with a new verdict. ``attrs["update"]`` is "reweighted" or "moved".

    Example:
        >>> import jaxlevy as jl
        >>> jl.update(idata, longer_data).observed_data.sizes["time"] == len(longer_data)
        True
    """
    with diagnostics.quiet():
        result = sequential.extended(idata, longer_data, benchmark, seed, model, progress)
    settings = layout.settings_of(idata)
    return _with_verdict(result, {name: settings[name] for name in _LABELS if name in settings})


@impure
def fit_many(
    source: Any,
    model: many.ModelChoice = "nig",
    *,
    read: Mapping[str, Any] | None = None,
    scheduler: Any = None,
    checkpoint: Folder | None = None,
    **options: Any,
) -> many.Batch:
    """Fit many series. Those of similar length share compiled code, and one that fails harms no other.

    Args:
        source: A folder of price files, a wide table (a file or a DataFrame), or a list or a dict of
            ``Observations`` or of anything that ``read_prices`` takes. A list's series are named "0", "1" and so on.
        model: A process's name for ``default_model``, one ``Model`` for all, or a function from data to a model.
        read: Keywords for ``read_prices``, such as ``{"period": "M"}``. By default periods are weeks, or the
            rows if those are longer.
        scheduler: The address of a Dask scheduler, or a ``Client``. By default funds are fitted here, in turn.
        checkpoint: A folder that gets a checkpoint for each fund. The same call again resumes them all.
        options: Keywords for ``fit``.

    Returns:
        The summary table and the results, each with its verdict. If any fund failed or is doubtful, a
        ``FitWarning`` says so.

    Example:
        >>> import jaxlevy as jl
        >>> batch = jl.fit_many({"first": data, "second": longer_data}, model, method="wiener-hopf", draws=200)
        >>> list(batch.summary["status"])
        ['ok', 'ok']
    """
    funds = funds_in(source, read or {})
    rows = {}
    results = {}
    for name, row, result in many.outcomes(funds, many.FitJob(checkpoint, model, options), scheduler):
        rows[name] = row
        if result is not None:
            results[name] = result
            rows[name] = with_columns(row, reviewed(result).verdict.columns)
    summary = many.summarise(funds, rows)
    if not (troubled := summary[summary["status"] != "ok"]).empty:
        message = (
            f"{len(troubled)} of {len(summary)} fits failed or are doubtful: see the summary's status and notes. "
            f"The first is {troubled.index[0]!r}: {troubled['notes'].iloc[0]}"
        )
        diagnostics.warn(message)
    return many.Batch(summary, {name: results[name] for name in summary.index if name in results})


def reviewed(result: Result) -> Review:
    """Review a result, and record the verdict in its attributes."""
    review = Review.of(result)
    review.verdict.attach(result)
    return review


def _with_verdict(result: Result, labels: dict[str, str]) -> Result:
    for attrs in (result.attrs, result.posterior.attrs):
        attrs.update(
            {key: text if key == "input_warnings" else printable(text) for key, text in labels.items()}
        )
    verdict = reviewed(result).verdict
    if verdict.status != "ok":
        diagnostics.warn(str(verdict))
    return result


def with_columns(row: dict[str, Any], columns: dict[str, Any]) -> dict[str, Any]:
    """A fund's row of a summary, led by its verdict's ``columns`` and any others. The reasons join its notes."""
    added = dict(columns)
    notes = [reason for reason in added.pop("reasons") if reason not in row["notes"]]
    return added | row | added | {"notes": " ".join([*notes, row["notes"]]).strip()}


def name_benchmark(result: Result, name: str | None) -> None:
    """Record a benchmark's name in a result, if there is one."""
    for attrs in (result.attrs, result.posterior.attrs) if name else ():
        attrs["benchmark_name"] = printable(str(name))
