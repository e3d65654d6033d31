"""This module stores the benchmarks' closes after a fund's last report, so that a result can give today's value."""

import numpy as np
import pandas as pd
import xarray as xr

from jaxlevy.data.benchmark import slack_days
from jaxlevy.data.factors import Benchmarks, read_benchmarks
from jaxlevy.data.observations import Observations
from jaxlevy.data.schedule import LONG_WEEKEND, days_of, known_days
from jaxlevy.results import compat, layout
from jaxlevy.results.compat import Result

GROUP = "later_benchmark"
_EARLIER_CLOSES = 3  # from before the last report, which tell a short history's frequency


def with_later_benchmark(result: Result, benchmark: Benchmarks | None) -> Result:
    """Return the result with the group ``later_benchmark`` if all its benchmarks run on, and otherwise without.

    Args:
        result: A fit.
        benchmark: The whole histories from which it took its benchmark's returns, or None.
    """
    groups = {name: group for name, group in compat.groups(result).items() if name != GROUP}
    data = layout.data_of(result)
    given = {} if benchmark is None or data.dates is None else read_benchmarks(benchmark)
    histories = [given[name] for name in data.factors] if data.factors and given else list(given.values())
    if histories and all(_runs_on(other, data) for other in histories):
        closes = pd.concat([_later_closes(other, data) for other in histories], axis=1, sort=True)
        dates = closes.index.to_numpy().astype("M8[D]").astype("M8[ns]")
        groups[GROUP] = xr.Dataset({"close": (("date", "column"), closes.to_numpy())}, {"date": dates})
    elif GROUP not in compat.groups(result):
        return result
    return compat.assemble(groups, result.attrs)


def later_benchmarks(result: Result) -> list[Observations]:
    """Return the stored histories, in the order of the fit's benchmarks. If they did not run on, there are none."""
    group = compat.groups(result).get(GROUP)
    if group is None:
        return []
    columns = (column.dropna() for _, column in group["close"].to_pandas().items())
    return [Observations.of_log_prices(end=x.to_numpy(), start=x.iloc[0], dates=x.index) for x in columns]


def _runs_on(other: Observations, data: Observations) -> bool:
    offsets = known_days(other) - days_of(data)[-1]
    slack = slack_days(data)
    as_coarse = np.median(np.diff(offsets)) > slack
    return bool(np.abs(offsets).min() <= max(slack, LONG_WEEKEND) and offsets[-1] > slack * as_coarse)


def _later_closes(other: Observations, data: Observations) -> pd.Series:
    closes = np.r_[other.start, other.end]
    history = pd.Series(closes[np.isfinite(closes)], known_days(other).astype(int)).groupby(level=0).last()
    return history.iloc[max(int(np.searchsorted(history.index, days_of(data)[-1])) - _EARLIER_CLOSES, 0) :]
