"""This module reaches the one verdict on a fit, which every output carries, and keeps the evidence for it."""

import dataclasses
import functools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Self

import jax
import numpy as np
import pandas as pd

from jaxlevy.analysis import checks
from jaxlevy.analysis.checks import EVERYTHING
from jaxlevy.analysis.flags import accrues, red_flags
from jaxlevy.analysis.record import Record
from jaxlevy.analysis.unconfirmed import LastMove, last_move
from jaxlevy.compiling import in_float64
from jaxlevy.likelihoods.inputs import informative
from jaxlevy.model.automatic import is_traded
from jaxlevy.model.noise import can_sample
from jaxlevy.results import diagnostics
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws

#: With fewer closes, the checks would pass almost any series.
LEAST_CLOSES = 24
_OUTLOOK = frozenset({"outlook"})

_ALL_CLEAR = (
    "No check found a problem: the run converged, and series drawn from the model look like this one."
)
_UNRELIABLE = "Do not rely on this run. Every estimate may be wrong."
_MISFIT = "The model misses something in these prices."
_FLAGGED = "The returns raise red flags, which are reasons to ask questions."
_UNCONFIRMED = "The last move is large and unconfirmed."
_UNCHECKED = "The run converged, but the model could not be checked."


class Doubt(NamedTuple):
    headline: str
    reason: str
    topics: frozenset[str] = frozenset()  #: the figures that it puts in doubt


class Verdict(NamedTuple):
    grade: str  #: "good", "doubt" or "bad"
    headline: str
    reasons: list[str]
    doubted: frozenset[str]  #: the topics to mark

    @property
    def status(self) -> str:
        """The word for it in a table of funds."""
        return "ok" if self.grade == "good" else "doubtful"

    @property
    def columns(self) -> dict[str, str | list[str]]:
        """Its cells in a table of funds."""
        return {"status": self.status, "verdict": self.headline, "reasons": self.reasons}

    def __str__(self) -> str:
        return " ".join([self.headline, *self.reasons])

    def attach(self, result: Result) -> None:
        """Record it in a result's attributes."""
        for attrs in (result.attrs, result.posterior.attrs):
            attrs.update(status=self.status, verdict=self.headline, verdict_reasons="\n".join(self.reasons))


@dataclasses.dataclass(frozen=True, eq=False)
class Review:
    """All that is tested of a fit. The same fit always gets the same review."""

    draws: Draws
    problems: list[str]  #: with the run, or with the reports as its input
    checks: pd.DataFrame
    record: Record | None
    flags: pd.DataFrame | None  #: None for a traded price, which no manager sets
    last_move: LastMove | None

    @classmethod
    def of(cls, idata: Result) -> Self:
        draws = Draws.of(idata)
        data = draws.data
        problems = diagnostics.problems(idata)
        table, record = checks.table(draws, 0, predictive=False, sticks=False), None
        if not diagnostics.interrupted(idata):
            try:
                table, record = _tested(draws)
            except ValueError as error:  # the fit itself must not be lost
                problems.append(f"The model could not be checked. {error}")
        flags = None if is_traded(data) else red_flags(data)
        return cls(draws, problems, table, record, flags, last_move(draws))

    @property
    def raised(self) -> pd.DataFrame:
        """The red flags that are raised."""
        return pd.DataFrame(columns=["meaning"]) if self.flags is None else self.flags[self.flags["raised"]]

    @functools.cached_property
    def verdict(self) -> Verdict:
        """The verdict. A faulty run or an impossible report spoils every figure, and a misfit only some."""
        doubts = [
            *self._of_run(),
            *self._of_last_move(),
            *self._of_flags(),
            *self._of_model(),
            *self._of_record(),
        ]
        doubts += self._of_power()
        if not doubts:
            return Verdict("good", _ALL_CLEAR, [], frozenset())
        headlines = list(dict.fromkeys(doubt.headline for doubt in doubts))
        if bad := _UNRELIABLE in headlines:
            headlines = [headline for headline in headlines if headline not in (_MISFIT, _UNCHECKED)]
        topics = frozenset().union(*(doubt.topics for doubt in doubts))
        return Verdict("bad" if bad else "doubt", " ".join(headlines), [x.reason for x in doubts], topics)

    def _of_run(self) -> Iterator[Doubt]:
        misleading = diagnostics.faults_of(self.draws.result).misleading
        for problem in self.problems:
            yield Doubt(_MISFIT if problem in misleading else _UNRELIABLE, problem, EVERYTHING)

    def _of_last_move(self) -> Iterator[Doubt]:
        if self.last_move is not None:
            yield Doubt(_UNCONFIRMED, str(self.last_move), EVERYTHING - {"error", "smoothing"})

    def _of_flags(self) -> Iterator[Doubt]:
        for name, meaning in self.raised["meaning"].items():
            yield Doubt(_FLAGGED, f"Red flag, {name}: {meaning}")

    def _of_model(self) -> Iterator[Doubt]:
        if accrues(self.draws.data):
            reason = (
                "This series hardly ever falls and its return changes slowly, as a cash fund's interest does. The "
                "model takes that for smoothing, so its true risk and its value at risk do not apply. If it is no "
                "cash fund, ask why its returns are so steady."
            )
            yield Doubt(_MISFIT, reason, EVERYTHING)
        for name, advice in self.checks.loc[~self.checks["passed"], "advice"].items():
            topics = checks.CHECKS[name].topics if name in checks.CHECKS else EVERYTHING
            yield Doubt(_UNRELIABLE if name == "sticks" else _MISFIT, advice, topics)

    def _of_record(self) -> Iterator[Doubt]:
        if self.record is None:
            return
        for level, row in self.record.breaches.iterrows():
            if not row["lower"] <= row["count"] <= row["upper"]:
                effect = "understates" if row["count"] > row["upper"] else "overstates"
                reason = (
                    f"The count of losses beyond the {level}% value at risk is {row['count']:.0f}, where about "
                    f"{row['expected']:.0f} were expected. The model {effect} that risk."
                )
                yield Doubt(_MISFIT, reason, _OUTLOOK)
        # On a short series, losses are too few to show a wrong spread.
        if (spread := self.record.wrong_spread) is not None:
            size, effect = ("larger", "understates") if spread > 1 else ("smaller", "overstates")
            reason = (
                f"Returns were about {abs(spread - 1):.0%} {size} than their forecasts allowed for. The model "
                f"{effect} the volatility from close to close, in the outlook and in the chart of volatility."
            )
            if spread < 1 and self.draws.parts().gap is not None:
                reason += (
                    " A thinly traded price swings more within a period than between its closes. To analyze its "
                    'closes alone, pass --extreme-column none (extreme_column="none" in read_prices).'
                )
            yield Doubt(_MISFIT, reason, _OUTLOOK)

    def _of_power(self) -> Iterator[Doubt]:
        parts = self.draws.parts()
        count = np.isfinite(informative(parts, self.draws.data).end).sum()
        if count < LEAST_CLOSES:
            reason = f"The series is too short: with {count} closes, and not {LEAST_CLOSES}, almost any would pass."
            yield Doubt(_UNCHECKED, reason)
        elif not can_sample(parts.noise):
            yield Doubt(_UNCHECKED, "Its noise law cannot be drawn from.")


def _tested(draws: Draws) -> tuple[pd.DataFrame, Record | None]:
    x64 = in_float64()

    def record() -> Record | None:
        with jax.enable_x64(x64):  # the setting belongs to a thread
            return Record.of(draws)

    with ThreadPoolExecutor(1) as pool:  # the record's filter takes as long to compile as all the rest
        found = pool.submit(record)
        return checks.table(draws, 0, predictive=can_sample(draws.parts().noise)), found.result()
