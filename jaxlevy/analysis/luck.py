"""This module draws the figures of the process behind a record. Another record of it would have had other luck.

Given a true path, each coefficient of a regression on its returns has a Student law about its estimate, with the
variance of MacKinnon and White (1985), which allows for changing volatility. One draw of that law for each draw
of the path adds the luck to the doubt about the path. It rests on the returns and not on the model's parameters,
so a loss that the model takes for a rare jump still counts in the mean.
"""

from typing import NamedTuple

import numpy as np

_LEAST_FREEDOM = 1.0


class LeastSquares(NamedTuple):
    """Least squares of each row of ``responses`` on the columns of ``design``."""

    design: np.ndarray  #: (periods, coefficients)
    responses: np.ndarray  #: (draws, periods)

    @property
    def estimates(self) -> np.ndarray:
        """The coefficients, with shape (draws, coefficients)."""
        return self.responses @ np.linalg.pinv(self.design).T

    @property
    def residuals(self) -> np.ndarray:
        return self.responses - self.estimates @ self.design.T

    @property
    def freedom(self) -> int:
        return len(self.design) - self.design.shape[1]

    @property
    def variance(self) -> np.ndarray:
        """The residuals' unbiased variance in each draw."""
        return np.sum(self.residuals**2, axis=1) / (self.freedom if self.freedom > 0 else np.nan)

    def solved(self, luck: np.random.Generator | None) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's coefficients and residual variance: estimates or, with ``luck``, a draw for the process."""
        return (self.estimates, self.variance) if luck is None else self._with_luck(luck)

    def _with_luck(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw the process's coefficients, and its residual variance, for each row.

        Both come from one set of multipliers. So skewed returns tie the mean to the variance, as they do in a
        sample, and the Sharpe ratio has the variance of Mertens (2002).
        """
        residuals = self.residuals
        count, periods = residuals.shape
        if self.freedom < _LEAST_FREEDOM:
            return np.full_like(self.estimates, np.nan), np.full(count, np.nan)
        multipliers = random.standard_normal(residuals.shape)
        weights = np.linalg.pinv(self.design)
        leverage = np.minimum(np.sum(weights.T * self.design, axis=1), 0.99)
        # A slope rests on the few periods in which the benchmark moved most.
        effective = np.sum(weights**2, axis=1) ** 2 / np.sum(weights**4, axis=1)
        freedom = np.clip(effective, _LEAST_FREEDOM, self.freedom)
        student = np.sqrt(freedom / random.chisquare(freedom, (count, len(freedom))))
        errors = student * ((residuals * multipliers / np.sqrt(1 - leverage)) @ weights.T)

        influence = residuals**2 / np.mean(residuals**2, axis=1, keepdims=True) - 1
        independent = np.sum(influence**2, axis=1) / periods**2
        doubt = np.maximum(np.maximum(_variance_of_mean(influence), independent), 2 / self.freedom)
        log_error = np.mean(influence * multipliers, axis=1)
        log_error += np.sqrt(doubt - independent) * random.standard_normal(count)
        # A sample's variance is right on average, so it is too low more often than not.
        return self.estimates + errors, self.variance * np.exp(log_error + doubt / 2)


def _variance_of_mean(values: np.ndarray) -> np.ndarray:
    """Return the estimate of Newey and West (1987) for each centred row. Calm and wild spells make it larger."""
    periods = values.shape[1]
    window = int(np.sqrt(periods)) + 1
    totals = np.cumsum(np.pad(values, ((0, 0), (window, window))), axis=1)
    return np.sum((totals[:, window:] - totals[:, :-window]) ** 2, axis=1) / (window * periods**2)
