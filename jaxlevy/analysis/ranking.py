"""This module ranks several fits of one series, from best to worst."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxlevy.results import compat, layout
from jaxlevy.results.compat import Result


def by_evidence(fits: Mapping[str, Result]) -> pd.DataFrame:
    """Return the log evidence, how far it is behind the best, and the Monte Carlo error of that difference."""
    settings = pd.DataFrame.from_dict(
        {name: layout.settings_of(fit) for name, fit in fits.items()}, orient="index"
    )
    known = settings.reindex(columns=["log_evidence", "log_evidence_error"]).astype(float)
    evidence, error = (x for _, x in known.sort_values("log_evidence", ascending=False).items())
    errors = np.hypot(error, error.iloc[0]).where(error.index != error.index[0])
    return pd.DataFrame({"log_evidence": evidence, "behind": evidence.iloc[0] - evidence, "error": errors})


def by_leave_one_out(fits: Mapping[str, Result]) -> pd.DataFrame:
    """Return elpd_loo, how far it is behind the best, and the error of that difference over the periods.

    ``high_k`` counts unreliable terms. A fit with a term that is NaN has no score, and comes last.
    """
    found = {name: compat.loo(fit) for name, fit in fits.items()}
    terms = pd.DataFrame({name: each for name, (each, _) in found.items()})
    elpd = terms.sum(skipna=False).sort_values(ascending=False)
    behind = terms[elpd.index].rsub(terms[elpd.index[0]], axis=0)
    errors = (behind.std(skipna=False) * np.sqrt(len(terms))).where(elpd.index != elpd.index[0])
    high_k = pd.Series({name: unreliable.sum() for name, (_, unreliable) in found.items()})
    return pd.DataFrame(
        {"elpd_loo": elpd, "behind": behind.sum(skipna=False), "error": errors, "high_k": high_k[elpd.index]}
    )


def contenders(table: pd.DataFrame, margin: float) -> list[str]:
    """Return the names of the best fit, and of those behind it by less than ``margin`` and two errors."""
    beaten = table["behind"] > margin + 2 * table["error"]
    return table.index[~beaten].tolist()
