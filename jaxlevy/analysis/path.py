"""The true path given all the reports, and each report's error."""

from os import PathLike

import numpy as np
import pandas as pd
from scipy.special import ndtri

from jaxlevy.data.observations import Observations
from jaxlevy.results import layout
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws, central, prices, reports

SUSPECT_SIZE = 2.5  #: times the usual size
_CLEAR = 0.9  # an error's sign is clear if this interval leaves out 0
_SUFFIXES = ("_lower", "", "_upper")


def true_path(idata: Result, interval: float = 0.9) -> pd.DataFrame:
    """Each period's true prices and reporting errors, as posterior medians with central intervals.

    Args:
        idata: A fit.
        interval: The probability of each interval.

    Returns:
        A row for each period, by date. For ``end``, and the same for ``high`` or ``low``: ``reported_end``
        and the true ``end`` as prices, and ``end_error``, the reported price over the true one, less 1. Each
        estimate has a ``_lower`` and an ``_upper`` limit. ``suspect`` marks an error that stands out.
    """
    levels, draws = central(interval), Draws.of(idata).with_paths()
    paths, reported = draws.paths(), reports(draws.data)
    truth = np.quantile(paths, levels, axis=0)
    errors, columns = reported - truth[::-1], {}
    for i, name in enumerate(("end", draws.data.side)):
        columns[f"reported_{name}"] = prices(reported[:, i])
        columns |= {name + _SUFFIXES[k]: prices(truth[k, :, i]) for k in (1, 0, 2)}
        columns |= {f"{name}_error{_SUFFIXES[k]}": prices(errors[k, :, i]) - 1 for k in (1, 0, 2)}
    columns["suspect"] = _stands_out(reported - paths).any(axis=1)
    return pd.DataFrame(columns, period_index(draws.data))


def _stands_out(errors: np.ndarray) -> np.ndarray:
    """Estimates that are large for an error, or of a clear sign and large for an estimate."""
    lower, median, upper = np.quantile(errors, central(_CLEAR), axis=0)
    large = np.abs(median) > SUSPECT_SIZE * usual_errors(errors)
    return large | ((lower * upper > 0) & (np.abs(median) > SUSPECT_SIZE * usual_errors(median)))


def usual_errors(errors: np.ndarray) -> np.ndarray:
    """The standard deviation of Gaussian errors with the same median size, for each entry of a report."""
    sizes = (np.abs(x[np.isfinite(x)]) for x in np.moveaxis(errors, -1, 0))
    return np.array([np.median(x) if x.size else np.nan for x in sizes]) / ndtri(0.75)


def period_index(data: Observations) -> pd.Index:
    return pd.Index(layout.times(data), name="period" if data.dates is None else "date")


def write_path(idata: Result, path: str | PathLike[str]) -> None:
    """The table of ``true_path`` as CSV. It holds no text of the user's, so none can be read as a formula."""
    true_path(idata).to_csv(path, float_format="%.10g")
