"""This module says how a new file's history differs from the one that was fitted, in prices and in dates."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxlevy.data.continuation import SAME_PRICE, in_fitted_order, restated_returns
from jaxlevy.data.observations import Observations
from jaxlevy.data.schedule import days_of

_MOST_NAMED = 3  # restated prices in one sentence
_KINDS = {"end": "close", "high": "high", "low": "low", "open": "open"}


def restated_prices(old: Observations, new: Observations) -> pd.DataFrame:
    """Return the prices that differ on the dates that both have: the ``price``'s kind, ``before`` and ``after``."""
    tables = []
    for field, kind in _KINDS.items():
        then, now = _by_day(old, field), _by_day(new, field)
        if then.notna().any():
            both = pd.concat({"before": then, "after": now}, axis=1, join="inner")
            differs = ~np.isclose(both["before"], both["after"], 0, SAME_PRICE, equal_nan=True)
            tables.append(np.exp(both[differs]).assign(price=kind))
    table = pd.concat(tables).sort_index(kind="stable")[["price", "before", "after"]]
    return table.set_axis(labels(old, table.index.to_numpy()))


def differences(old: Observations, new: Observations) -> Iterator[str]:
    """Give a sentence for each way in which the fitted periods are not the beginning of the new ones."""
    then, now = days_of(old), days_of(new)
    if (old.dates is None) != (new.dates is None) or np.isin(then, now).sum() < 2:
        raise ValueError(
            f"The new data, {new!r}, share no period with the fitted ones, {old!r}. Give the whole history, with the "
            "new periods at its end."
        )
    restated = restated_prices(old, new)
    ratios = np.log(restated["after"] / restated["before"])
    if (restated["price"] == "close").sum() >= np.isin(then, now).sum() and np.ptp(ratios) < 1e-6:
        yield f"Every price was multiplied by {np.exp(ratios.iloc[0]):.6g}, so the returns are as they were."
    elif len(restated):
        named = [
            f"the {row['price']} of {_text(date)} was {_price(row['before'])} and is now {_price(row['after'])}"
            for date, row in restated.head(_MOST_NAMED).iterrows()
        ]
        more = f"; and {len(restated) - len(named)} more" * (len(restated) > len(named))
        yield f"History was restated: {'; '.join(named)}{more}."
    lost = then[~np.isin(then, now)]
    if lost.tolist() == [then[-1]] and now[-1] > then[-1]:
        yield f"The last period ended on {_text(labels(old, lost)[0])}, and now ends on another day."
    elif lost.size:
        yield f"The file no longer has {_span(old, lost)}."
    elif (
        len(new) >= len(old)
        and not np.allclose(old.durations, new.durations[: len(old)])
        and then[0] == now[0]
    ):
        yield "Some periods have other lengths than they had."
    if (added := now[~np.isin(now, then) & (now < then[-1])]).size:
        yield f"The file has earlier dates that it did not have before: {_span(old, added)}."


def benchmark_differences(old: Observations, new: Observations) -> Iterator[str]:
    """Give a sentence if the benchmarks are others, or if their history has changed."""
    if old.benchmark is None and new.benchmark is None:
        return
    returns = None if old.benchmark is None or new.benchmark is None else in_fitted_order(old, new)
    if returns is None:
        yield "The benchmarks are not those of the earlier run."
    elif days_of(old)[1] == days_of(new)[1] and (restated := restated_returns(old, returns)):
        row, column, then, now = restated[0]
        name = f" {old.factors[column]!r}" if old.factors else ""
        more = f", and {len(restated) - 1} more differ" * (len(restated) > 1)
        yield (
            f"The benchmark{name} was restated: its return to {_span(old, days_of(old)[[row + 1]])} was "
            f"{np.expm1(then):+.2%} and is now {np.expm1(now):+.2%}{more}."
        )


def labels(data: Observations, days: np.ndarray) -> pd.Index:
    """Return days as dates or, for a series with none, as the numbers of periods."""
    if data.dates is None:
        return pd.Index(days.astype(int), name="period")
    return pd.DatetimeIndex(days.astype(int).astype("M8[D]").astype("M8[ns]"), name="date")


def _by_day(data: Observations, field: str) -> pd.Series:
    values = getattr(data, field)
    logs = np.r_[
        data.start if field == "end" else np.nan, np.full(len(data), np.nan) if values is None else values
    ]
    return pd.Series(logs, days_of(data)).groupby(level=0).last()


def _span(data: Observations, days: np.ndarray) -> str:
    first, last = map(_text, labels(data, days[[0, -1]]))
    return first if len(days) == 1 else f"{len(days)} dates from {first} to {last}"


def _text(label: object) -> str:
    return f"{label:%Y-%m-%d}" if isinstance(label, pd.Timestamp) else f"period {label}"


def _price(value: float) -> str:
    return "missing" if np.isnan(value) else f"{value:.8g}"
