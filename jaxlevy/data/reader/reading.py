"""This module defines the result of reading a table, and describes it in words."""

import dataclasses

import numpy as np

from jaxlevy.data.reader.options import counted, listing, printable
from jaxlevy.data.reader.periods.calendar import UNITS


@dataclasses.dataclass(frozen=True, eq=False)
class Reading:
    """A reading holds the log prices for ``Observations``, and an account of how they were read.

    Attributes:
        name: The ticker, the fund's column or the file.
        period: "D", "W", "M", "Q", "Y" or "rows".
        side: Whether ``extreme`` holds each period's "high" or its "low".
        points: The number of closes in each period, when ``extreme`` is the best of them.
        facts: The format, the columns and the conventions, by title.
        dropped: The rows that were left out, and why.
        warnings: What the user must know.
        open: Each period's log open, on the scale of ``end``. NaN where it is missing or only copies a
            close, and ``None`` if no period has one.
        excess: Whether the header says that the series is net of the risk-free rate.
    """

    name: str
    period: str
    side: str
    start: float
    end: np.ndarray
    extreme: np.ndarray
    durations: np.ndarray
    points: np.ndarray | None
    dates: np.ndarray | None
    facts: dict[str, str]
    dropped: tuple[str, ...]
    warnings: tuple[str, ...]
    open: np.ndarray | None = None
    excess: bool = False

    def __len__(self) -> int:
        return len(self.end)

    def describe(self, short: bool = False) -> str:
        """Return plain text that says what was read. The long form and the ``short`` one both end with the warnings."""
        notes = {"Gaps": self._gaps(), "Errors": self._errors(), "Dropped": "; ".join(self.dropped)}
        if short:
            lines = [f"{self.name}: {self._periods()}. {self.facts['Values']}."]
            lines += [f"{title}: {text}." for title, text in notes.items() if text]
        else:
            facts = {"Series": self.name, **self.facts, "Periods": self._periods(), **notes}
            lines = [f"{title:<8} {text or 'none'}" for title, text in facts.items()]
        return "\n".join(map(printable, lines + [f"Warning: {warning}" for warning in self.warnings]))

    def _label(self, index: int) -> str:
        if self.dates is None:
            return f"period {index + 1}"
        return str(self.dates[index].astype("M8[m]")).removesuffix("T00:00").replace("T", " ")

    def _labels(self, where: np.ndarray) -> str:
        return listing(map(self._label, np.flatnonzero(where).tolist()), 3, quote=False)

    def _periods(self) -> str:
        text = counted(len(self), UNITS.get(self.period, "row"))
        text += "" if self.dates is None else f" ending {self._label(0)} to {self._label(-1)}"
        for which, i in {"first": 0, "last": len(self) - 1}.items():
            if self.durations[i] < 1 and (which == "last" or len(self) > 1):
                text += f", the {which} of length {self.durations[i]:.2g}"
        return text

    def _gaps(self) -> str:
        no_end = np.isnan(self.end)
        no_extreme = np.isnan(self.extreme)
        gaps = {
            "with no prices": no_end & no_extreme,
            "with no end": no_end & ~no_extreme,
            f"with no {self.side}": ~no_end & no_extreme & ~no_extreme.all(),
        }
        return "; ".join(
            f"{counted(where.sum(), 'period')} {what} ({self._labels(where)})"
            for what, where in gaps.items()
            if where.any()
        )

    def _errors(self) -> str:
        """Describe the extremes that no true path could have. They are kept, for the noise to explain."""
        sign, word = (1, "under") if self.side == "high" else (-1, "over")
        closes = {"the close": self.end}
        if self.points is None:  # the best of a period's own closes may well be under the one before them
            closes["the previous close"] = np.append(self.start, self.end[:-1])
        counts = {name: int(np.sum(sign * (self.extreme - close) < -1e-12)) for name, close in closes.items()}
        found = [f"{word} {name} in {counted(count, 'period')}" for name, count in counts.items() if count]
        return f"the {self.side} is {' and '.join(found)}; kept as measurement error" if found else ""
