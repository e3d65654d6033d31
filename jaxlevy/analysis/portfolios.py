"""This module combines fitted funds into a portfolio, and gives its true risk and its value today."""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from os import PathLike

import numpy as np
import pandas as pd

from jaxlevy import arguments
from jaxlevy.analysis import dependence, holdings, nowcasts, replicates
from jaxlevy.analysis.holdings import Holding
from jaxlevy.analysis.performance import comparison
from jaxlevy.analysis.portfolio_factors import benchmarks_of, distinct_factors, with_own_factors
from jaxlevy.data.factors import Benchmarks, read_benchmarks, with_factors
from jaxlevy.data.observations import Observations
from jaxlevy.data.rates import Rates
from jaxlevy.data.schedule import LONG_WEEKEND, usual_days
from jaxlevy.purity import impure
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import central, check_confidence

_COLUMNS = ["reported", "true", "lower", "upper"]
_MOST_VALUES = 2.5e7  # funds times draws times periods, which bounds the memory
_LEAST_DRAWS = 64
_STREAM = 12


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Portfolio:
    """Funds that are held at constant weights. ``jaxlevy.portfolio`` builds it.

    Return and risk are measured over the periods that all the funds have, at the frequency of the least frequent.

    Attributes:
        weights: Each fund's share of the whole, by name.
        reported: The reported log value of the whole, over those periods.

    Example:
        >>> import jaxlevy as jl
        >>> jl.portfolio({"only": idata}).weights.tolist()
        [1.0]
    """

    weights: pd.Series
    reported: Observations
    _holdings: list[Holding]
    _true: np.ndarray  #: (draws, periods): its true log returns
    _risk_shares: np.ndarray  #: (1 + draws, funds): as reported, and in each draw

    def performance(
        self, interval: float = 0.9, *, risk_free: Rates = 0.0, expected: bool = False
    ) -> pd.DataFrame:
        """Return the rows and columns of ``jaxlevy.performance`` for the whole.

        ``error`` adds up the funds' errors as if they were independent, and ``smoothing`` is the funds' mean, by the
        sizes of their shares of the risk.

        Args:
            interval: The probability of each interval.
            risk_free: A yearly rate, or a Series of them by date.
            expected: Give the figures of the process, whose intervals include luck.
        """
        rows = _spread_rows(len(self._true))
        errors = np.array([holding.error[rows] for holding in self._holdings]).T
        lags = np.array([holding.smoothing[rows] for holding in self._holdings]).T
        of_reports = {
            "error": np.linalg.norm(errors * self.weights.to_numpy(), axis=1),
            "smoothing": np.average(lags, axis=1, weights=np.abs(self._risk_shares[1:])),
        }
        ends = np.cumsum(np.pad(self._true, [(0, 0), (1, 0)]), axis=1)
        return comparison(self.reported, ends, of_reports, interval, risk_free, expected)

    def correlation(self, kind: str = "true") -> pd.DataFrame:
        """Return the correlations of the funds' log returns, by name.

        Each pair is compared over all the periods that both have, at the frequency of the less frequent.

        Args:
            kind: "true" or "reported".
        """
        found = holdings.correlations(self._holdings, arguments.choice("kind", kind, ("true", "reported")))
        return pd.DataFrame(found, self.weights.index, self.weights.index.rename(None))

    def risk_shares(self, interval: float = 0.9) -> pd.DataFrame:
        """Return each fund's share of the variance of the whole: its weight times its covariance with it.

        Args:
            interval: The probability of each interval.

        Returns:
            By name, the ``weight`` and the columns of ``performance``. The shares add up to 1, so ``true`` is the
            posterior mean. That of a hedge is negative.
        """
        lower, _, upper = np.quantile(self._risk_shares[1:], central(interval), axis=0)
        columns = [self.weights, self._risk_shares[0], self._risk_shares[1:].mean(axis=0), lower, upper]
        return pd.DataFrame(np.transpose(columns), self.weights.index, ["weight", *_COLUMNS])

    def value_at_risk(self, level: float = 0.95, interval: float = 0.9) -> pd.DataFrame:
        """Return a period's loss at this level and the mean loss beyond it, as the shared periods had them.

        Args:
            level: The share of periods whose loss is no larger.
            interval: The probability of each interval.

        Returns:
            The rows ``value_at_risk`` and ``expected_shortfall``, as shares of the value, with the columns of
            ``performance``.
        """
        check_confidence(level)
        periods = len(self.reported)
        beyond = periods * (1 - level)
        if beyond < 1 - 1e-9:
            raise ValueError(
                f"The funds share {periods} periods, so none lies beyond the level {level:g}. Give a level of at most "
                f"{math.floor(100 - 100 / periods) / 100:g}."
            )
        losses = -np.expm1(np.sort(np.r_[np.diff(self.reported.end, prepend=0.0)[None], self._true], axis=1))
        figures = {
            "value_at_risk": np.quantile(losses, level, axis=1, method="median_unbiased"),
            "expected_shortfall": losses @ np.clip(beyond - np.arange(periods), 0, 1) / beyond,
        }
        rows = {
            name: [x[0], *np.quantile(x[1:], central(interval))[[1, 0, 2]]] for name, x in figures.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS)

    def nowcast(
        self, benchmark: Benchmarks | None = None, interval: float = 0.9, seed: int = 0
    ) -> pd.DataFrame:
        """Return the table of ``jaxlevy.nowcast`` for the whole, at each month's end and on the last date.

        The unit is the sum of the funds' last reported values, of which the weights are taken to be the shares. The
        rows begin with the latest of those reports. The funds' own moves since are correlated as their past ones were.

        Args:
            benchmark: The longer history of the funds' benchmark, or a mapping from names to those of several.
                By default it is the history that ``analyze`` was given.
            interval: The probability of each interval.
            seed: The same seed gives the same figures.
        """
        levels = central(interval)
        random = replicates.generator(seed, _STREAM)
        given = None if benchmark is None else read_benchmarks(benchmark)
        followed = [benchmarks_of(holding, given) for holding in self._holdings]
        if not any(followed):
            raise ValueError(
                "No fund has a benchmark that runs on past its last report. Analyze the funds with benchmark=, and "
                "give its longer history."
            )
        lasts = np.array([holding.position.days[0] for holding in self._holdings])
        days = self._nowcast_days(nowcasts.common_days([x for own in followed for x in own]), lasts)
        late = lasts < days[-1] - LONG_WEEKEND
        if blind := [
            repr(x.name)
            for x, own, behind in zip(self._holdings, followed, late, strict=True)
            if behind and not own
        ]:
            warnings.warn(
                f"The nowcast of {', '.join(blind)} does not move with the market, for want of a benchmark.",
                stacklevel=2,
            )
        values = []
        for holding, own in zip(self._holdings, followed, strict=True):
            paths = holding.position.paths(own, days, random)
            rows = np.abs(paths.days - days[:, None]).argmin(axis=1)
            values.append(np.exp([paths.true[rows], paths.report[rows]], dtype=np.float32))
        shocks = holdings.correlations(self._holdings, "own")
        normals = random.standard_normal((len(values), values[0].shape[-1]))
        whole = np.empty((2, len(days), normals.shape[1]))
        for index, day in enumerate(days):
            # Two funds share the shocks of the time that neither has reported. A backlog counts as part of a period.
            unknown = np.maximum(day - lasts, 0) + [usual_days(each.data) / 10 for each in self._holdings]
            overlap = np.sqrt(np.minimum.outer(unknown, unknown) / np.maximum.outer(unknown, unknown))
            for kind in range(2):
                each = np.array([fund[kind, index] for fund in values])
                whole[kind, index] = self.weights.to_numpy() @ dependence.coupled(
                    each, shocks * overlap, normals
                )
        return nowcasts.table(nowcasts.Paths(days, *np.log(np.maximum(whole, 1e-300))), levels, self.reported)

    def _nowcast_days(self, days: np.ndarray, lasts: np.ndarray) -> np.ndarray:
        first = min(lasts.max(), days[-1])
        later = days[days > first]
        if self.reported.dates is not None:
            months = later.astype("M8[D]").astype("M8[M]")
            later = later[months != np.r_[months[1:], np.datetime64("NaT")]] if later.size else later
        return np.r_[first, later]

    def __repr__(self) -> str:
        reported, true = self.performance().loc["volatility", ["reported", "true"]]
        return (
            f"Portfolio of {len(self.weights)} funds over {len(self.reported)} shared periods. Its volatility is "
            f"{reported:.1%} as reported, and probably {true:.1%}."
        )


@impure
def portfolio(
    fits: Mapping[str, Result | str | PathLike[str]],
    weights: Mapping[str, float] | pd.Series | None = None,
    *,
    benchmark: Benchmarks | None = None,
) -> Portfolio:
    """Combine funds that were fitted one by one. They may differ in span and frequency, and some may be liquid.

    Smoothing hides the correlation between funds as well as their risk. This estimates the correlation of their true
    shocks, corrected for what each fit leaves unknown (Spearman, 1904), and draws their true paths jointly.

    Args:
        fits: From each fund's name to its fit, or to the path of a stored one.
        weights: From each name to its share of the whole. They add up to 1, and by default are equal. The portfolio
            returns to them after each period. A fund with a weight of 0 is left out.
        benchmark: For the portfolio's alpha and betas, as in ``analyze``. By default, that of the funds.

    Returns:
        A ``Portfolio``, with the methods ``performance``, ``correlation``, ``risk_shares``, ``value_at_risk`` and
        ``nowcast``.

    Example:
        >>> import jaxlevy as jl
        >>> book = jl.portfolio({"a": idata, "b": idata}, weights={"a": 0.6, "b": 0.4})
        >>> book.risk_shares()["true"].round(1).tolist()
        [0.6, 0.4]
    """
    if not isinstance(fits, Mapping) or hasattr(fits, "posterior"):
        raise TypeError('fits must give a fit for each name, as in {"a": idata_a, "b": idata_b}.')
    named = {str(name): fit for name, fit in fits.items()}
    shares = pd.Series(holdings.checked_weights(list(named), weights), list(named), name="weight")
    shares = shares[shares != 0].rename_axis("fund")
    funds = [Holding.of(name, named[name]) for name in shares.index]
    days = holdings.shared_days(funds)
    reported = np.array([fund.reported(days) for fund in funds])[:, None]
    rows = _spread_rows(int(np.clip(_MOST_VALUES / reported.size, _LEAST_DRAWS, nowcasts.DRAWS)))
    markets, owns = np.empty((2, len(funds), len(rows), len(days) - 1), np.float32)
    for index, fund in enumerate(funds):
        markets[index], owns[index] = (draws[rows] for draws in fund.true(days)[:2])
    factors = distinct_factors(funds, days)
    known = [factor.returns for factor in factors if np.isfinite(factor.returns).all()]
    true = markets + dependence.make_joint(owns, np.reshape(known, (len(known), len(days) - 1)))
    (reported, reported_shares), (true, true_shares) = (
        _whole(shares.to_numpy(), x) for x in (reported, true)
    )
    dates = None if funds[0].data.dates is None else days[1:].astype("M8[D]")
    data = Observations.of_log_prices(end=np.cumsum(reported[0]), start=0.0, dates=dates)
    data = with_own_factors(data, factors) if benchmark is None else with_factors(data, benchmark)
    return Portfolio(shares, data, funds, true, np.r_[reported_shares, true_shares])


def _spread_rows(count: int) -> np.ndarray:
    return np.arange(count) * nowcasts.DRAWS // count


def _whole(weights: np.ndarray, returns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the whole's log returns and the funds' shares of its variance. ``returns`` is (funds, draws, periods)."""
    parts = np.expm1(returns) * weights[:, None, None].astype(returns.dtype)
    whole = parts.sum(axis=0, dtype=float)
    if (whole <= -1).any():
        raise ValueError(
            "With these weights the portfolio loses more than all of its value in some period. Borrow less."
        )
    centred = whole - whole.mean(axis=1, keepdims=True)
    covariances = np.array([np.sum(part * centred, axis=1) for part in parts]).T
    return np.log1p(whole), covariances / covariances.sum(axis=1, keepdims=True)
