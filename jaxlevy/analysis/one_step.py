"""One-step-ahead calibration, and the filter's health period by period."""

import numpy as np
import pandas as pd

from jaxlevy.analysis import replicates
from jaxlevy.analysis.path import period_index
from jaxlevy.compiling import compiled
from jaxlevy.likelihoods.particle import one_step as filters
from jaxlevy.likelihoods.particle.filter import Options
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws, reports, take
from jaxlevy.runtime.devices import on_threads
from jaxlevy.variates.basic import as_key

_FILTERS = 32
_one_step = compiled("options")(filters.one_step)


def one_step(idata: Result, seed: int = 0) -> pd.DataFrame:
    """Where each report falls in its forecast from the reports before it, averaged over the posterior.

    Returns:
        A row for each period. ``end`` and ``high`` (or ``low``) are the forecast's probabilities of a lower
        report: under the right model they are uniform. ``effective_share`` is the share of the filter's
        particles that the period leaves effective, with the fit's own settings.
    """
    draws, random = Draws.of(idata).thinned(_FILTERS), replicates.generator(seed, 4)
    parts, data, words = draws.parts(), draws.data, replicates.key_words(random, max(_FILTERS, len(draws)))
    replicates.require_sample(parts[1])
    own = Options._field_defaults | draws.settings
    options = Options(int(own["particles"]), int(own["sticks"]), own["proposal"]).checked(*parts)

    def run(i: int) -> filters.OneStep:
        process, noise = take(parts, i % len(draws))
        return _one_step(as_key(words[i]), process, noise, data, options)

    runs = [run(0), *on_threads(run, range(1, len(words)))]  # the first compiles, so it goes alone
    ranks, ess = (np.mean(each, axis=0, dtype=float) for each in zip(*runs, strict=True))
    ranks = np.where(np.isnan(reports(data)), np.nan, ranks)
    columns = {"end": ranks[:, 0], data.side: ranks[:, 1], "effective_share": ess / options.particles}
    return pd.DataFrame(columns, period_index(data))
