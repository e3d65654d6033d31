"""This module states a fund's value today, and gathers the sheets of its workbook."""

import numpy as np
import pandas as pd

from jaxlevy.analysis.performance import both_tables
from jaxlevy.report.figures import Figures
from jaxlevy.report.formats import label, percent, price
from jaxlevy.results.draws import prices

#: The titles of the sheets for ``Figures.further_tables``.
SHEETS = {"nowcast": "Nowcast", "changes": "Changes", "new_returns": "New returns", "restated": "Restated"}
#: A fund whose last report is older than this has probably closed or changed.
_MOST_YEARS = 2


def value_today(figures: Figures) -> list[str]:
    """Return the nowcast as a sentence, if the benchmark runs on past the last report."""
    if figures.nowcast is None:
        return []
    closes = figures.data.end
    last = float(prices(closes[np.isfinite(closes)][-1]))
    today = figures.nowcast.iloc[-1]
    true, lower, upper = (price(last * today[column]) for column in ("true", "lower", "upper"))
    sentences = [
        f"On {label(today.name)} the true value is about {true} (90% interval: {lower} to {upper}), which is "
        f"{percent(today['true'])} of the {price(last)} that was reported for {label(figures.nowcast.index[0])}."
    ]
    years = 0.0 if figures.data.dates is None else (today.name - figures.nowcast.index[0]).days / 365.25
    if years > _MOST_YEARS:
        sentences.append(
            f"That report is {years:.0f} years old. Do not rely on this value: it supposes that the fund still exists, "
            "and has kept its alpha and its betas."
        )
    return sentences


def sheets(figures: Figures) -> dict[str, pd.DataFrame]:
    """Return the verdict, the tables and the true returns, by the titles of their sheets."""
    review = figures.review
    settings = figures.draws.settings
    lines = [
        ("Series", settings.get("name", "")),
        ("Status", review.verdict.status),
        ("Verdict", review.verdict.headline),
        *(("Reason", reason) for reason in review.verdict.reasons),
        *(("Today", sentence) for sentence in value_today(figures)),
        *(("Change", sentence) for sentence in (figures.changes.sentences if figures.changes else [])),
        *(("Input", note) for note in str(settings.get("input_warnings", "")).splitlines()),
    ]
    return {
        "Verdict": pd.DataFrame(lines, columns=["about", "finding"]).set_index("about"),
        "Performance": both_tables(figures.performance, figures.expected).rename_axis("measure"),
        **{SHEETS[key]: table for key, table in figures.further_tables.items()},
        "True returns": figures.path.filter(regex="^(reported_)?(return|end)(_lower|_upper)?$"),
        "Checks": review.checks,
        "Red flags": pd.DataFrame() if review.flags is None else review.flags,
    }
