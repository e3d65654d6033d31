"""One small history, and ways to write it and to compare what is read."""

import re

import numpy as np
import pandas as pd

from jaxlevy.data.reader import read_history


def bars(dates=None, level=1500.0, seed=0):
    """Bars in cents, by default for six whole weeks from Monday 4 January 2021."""
    dates = pd.bdate_range("2021-01-04", periods=30) if dates is None else pd.DatetimeIndex(dates)
    moves, up, down = np.random.default_rng(seed).normal(0, 0.01, (3, len(dates)))
    close = level * np.exp(moves.cumsum())
    first = np.append(level, close[:-1])
    high = np.maximum(first, close) * (1.001 + np.abs(up))
    low = np.minimum(first, close) * (0.999 - np.abs(down))
    return pd.DataFrame(
        {"Open": first, "High": high, "Low": low, "Close": close}, dates.rename("Date")
    ).round(2)


BARS = bars()


def lines(template, frame=BARS):
    """A line a bar. The template sees d (the date), o, h, l, c, and t (seconds since 1970)."""
    return "".join(
        template.format(d=d, t=int(d.timestamp()), **dict(zip("ohlc", bar, strict=True))) + "\n"
        for d, *bar in frame.itertuples()
    )


def european(text):
    return text.translate(str.maketrans(".,", ",."))


def read(tmp_path, content, *arguments, **options):
    path = tmp_path / "prices.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_history(path, *arguments, **options)


def assert_weeks(reading, frame=BARS, highs="High"):
    """The reading holds the whole weeks of ``frame`` after the first."""
    close, high = (np.log(frame[name].to_numpy()).reshape(-1, 5) for name in ("Close", highs))
    np.testing.assert_allclose(reading.start, close[0, -1], rtol=1e-12)
    np.testing.assert_allclose(reading.end, close[1:, -1], rtol=1e-12)
    np.testing.assert_allclose(reading.extreme, high[1:].max(axis=1), rtol=1e-12)
    np.testing.assert_array_equal(reading.durations, 1)
    np.testing.assert_array_equal(reading.dates, frame.index[9::5].to_numpy())


def warned(reading, pattern):
    return any(re.search(pattern, warning) for warning in reading.warnings)
