"""This module gives real prices that need no network: Google's daily bars, which Matplotlib ships as sample data."""

import pandas as pd
from matplotlib import cbook

from jaxlevy.data.reader import Reading, read_history


def goog_reading() -> Reading:
    """Return Google's weekly prices from 2005 to 2007."""
    bars = pd.DataFrame(cbook.get_sample_data("goog.npz")["price_data"])  # type: ignore[index]
    frame = bars[["date", "open", "high", "low", "close"]].assign(ticker="GOOG")
    return read_history(frame, "W", "2005-01-01", "2007-12-28")
