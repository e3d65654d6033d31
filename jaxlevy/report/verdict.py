"""One verdict on the run and the model, and which figures it puts in doubt."""

from collections.abc import Iterator
from typing import NamedTuple

from jaxlevy.report.figures import Figures
from jaxlevy.results import diagnostics

#: A topic is a row of ``performance``, or one of "path", "suspects" and "outlook".
_RISK = frozenset({"volatility", "sharpe", "max_drawdown", "path"})
_ERRORS = frozenset({"error", "suspects"})
_EVERYTHING = _RISK | _ERRORS | {"return", "smoothing", "alpha", "beta", "outlook"}
#: What each check of the model vouches for.
_DEPENDS = {
    "volatility": _RISK | _ERRORS | {"outlook"},
    "largest move": _ERRORS | {"max_drawdown", "path", "outlook"},
    "autocorrelation": _EVERYTHING - {"return"},
    "volatility clustering": _ERRORS | {"outlook"},
    "reach of the extreme": _ERRORS,
}


class Verdict(NamedTuple):
    grade: str  #: "good", "doubt" or "bad"
    headline: str
    reasons: list[str]
    doubted: frozenset[str]  #: the topics to mark


def judge(figures: Figures) -> Verdict:
    """A faulty run or an impossible report spoils every figure. A misfit spoils those that depend on it."""
    result = figures.draws.result
    misleading = diagnostics.faults_of(result).misleading
    problems = [text for text in diagnostics.problems(result) if text not in misleading]
    failed = figures.checks.loc[~figures.checks["passed"], "advice"].to_dict()
    if "sticks" in failed:
        problems.append(failed.pop("sticks"))
    misfits = dict.fromkeys(misleading, _DEPENDS["autocorrelation"])
    misfits |= {advice: _DEPENDS.get(name, _EVERYTHING) for name, advice in failed.items()}
    misfits |= dict.fromkeys([*_miscounts(figures), *_wrong_width(figures)], frozenset({"outlook"}))
    if problems:
        headline = "Do not rely on this run. Every estimate, marked †, may be wrong."
        return Verdict("bad", headline, [*problems, *misfits], _EVERYTHING)
    if misfits:
        headline = "The model misses something in these prices. Figures marked † depend on it."
        return Verdict("doubt", headline, list(misfits), frozenset().union(*misfits.values()))
    if figures.checks.index.drop("sticks", errors="ignore").empty:
        reason = "The series is too short, or its noise law cannot be drawn from."
        return Verdict("doubt", "The run converged, but the model was not checked.", [reason], frozenset())
    headline = (
        "No check found a problem: the run converged, and series drawn from the model look like this one."
    )
    return Verdict("good", headline, [], frozenset())


def _miscounts(figures: Figures) -> Iterator[str]:
    for level, row in figures.breaches.iterrows():
        if not row["lower"] <= row["count"] <= row["upper"]:
            effect = "understates" if row["count"] > row["upper"] else "overstates"
            yield (
                f"Losses exceeded the {level}% value at risk {row['count']:.0f} times, where about "
                f"{row['expected']:.0f} were expected. The model {effect} that risk."
            )


def _wrong_width(figures: Figures) -> Iterator[str]:
    """Losses beyond a value at risk are too few to show this on a short series."""
    if (spread := figures.wrong_spread) is None:
        return
    size, effect = ("larger", "understates") if spread > 1 else ("smaller", "overstates")
    text = (
        f"Returns were about {abs(spread - 1):.0%} {size} than their forecasts allowed for. The model {effect} the "
        "volatility from close to close, in the outlook and in the chart of volatility."
    )
    if spread < 1 and figures.parts.gap is not None:
        text += (
            " A thinly traded price swings more within a period than between its closes. To analyze its closes "
            'alone, pass --extreme-column none (extreme_column="none" in read_prices).'
        )
    yield text
