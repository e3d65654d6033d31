"""Observations from a price file or a table."""

from typing import Any

import numpy as np
import pandas as pd

from jaxlevy.data.observations import Observations


def read_prices(path_or_frame: Any, period: str = "W", since: Any = None, until: Any = None) -> Observations:
    """Read daily Date, High and Close columns, and group them into periods."""
    table = path_or_frame if isinstance(path_or_frame, pd.DataFrame) else pd.read_csv(path_or_frame, index_col=0)
    table = table.set_index("Date") if "Date" in table else table.drop(["Ticker", "Date"], errors="ignore")
    table = np.log(table[["Close", "High"]].astype(float).dropna().set_axis(["end", "high"], axis=1))
    table = table.set_axis(pd.to_datetime(table.index)).sort_index().loc[:until]
    labels = table.index.to_period(period)
    inside = labels > labels[0] if since is None or table.index[0] >= pd.Timestamp(since) else table.index >= since
    groups = table[inside].groupby(labels[inside])
    days = pd.bdate_range(labels[-1].start_time, labels[-1].end_time)
    durations = np.append(np.ones(len(groups) - 1), np.mean(days <= table.index[-1]))
    return Observations._of_log_prices(
        end=groups["end"].last().to_numpy(),
        high=groups["high"].max().to_numpy(),
        start=table["end"][~inside].iloc[-1],
        durations=durations,
        dates=table.index[inside].to_series().groupby(labels[inside]).last(),
    )
