"""This module holds ``fit``, which samples the posterior of a model that the user states."""

from collections.abc import Mapping

from jax.typing import ArrayLike

from jaxlevy.data.observations import Observations
from jaxlevy.data.series import near_length
from jaxlevy.fitting.problem import Folder, Problem, Settings, padding_for
from jaxlevy.fitting.sampling import sample
from jaxlevy.model.model import Model
from jaxlevy.purity import impure
from jaxlevy.results.compat import Result
from jaxlevy.runtime.checkpoint import holding


@impure
def fit(
    model: Model,
    data: Observations,
    method: str = "pmmh",
    chains: int = 4,
    draws: int = 1000,
    seed: int = 0,
    *,
    warmup: int = 100,
    init: Mapping[str, ArrayLike] | None = None,
    particles: int | None = None,
    sticks: int = 15,
    proposal: str | None = None,
    moves: str | Mapping[str, float] | None = None,
    use_grid: bool = True,
    thin_paths: int | None = 1,
    checkpoint: Folder | None = None,
    memory_budget: float | None = None,
    progress: bool | None = None,
) -> Result:
    """Sample the posterior of a model's parameters and of the true path.

    The default is the particle marginal Metropolis-Hastings of Jasra, Maama and Mijatović. Its chains take their starts
    and their proposals from a population of walkers. docs/samplers.md describes both.

    Args:
        model: The model, with a prior on each parameter to estimate.
        data: The reported series.
        method: "pmmh" samples the stick-breaking model exactly. It takes every model. The others are faster
            where they apply: "wiener-hopf" for the paper's model, "bars" for highs with a gap or volatility, and
            "kalman" for closes alone, or "lags" under ``LongLags``. The last three sample with populations of
            walkers, unless given ``particles``, ``moves`` or ``init``. docs/methods.md lists what each takes.
            "pmmh-paper" is the paper's Algorithm 3: a random walk, and a bootstrap filter that resamples
            multinomially in every period.
        chains: They use every core of a CPU, and run as one batch on an accelerator.
        draws: For each chain, after warm-up.
        seed: The same seed gives the same draws.
        warmup: The effort before the draws. Single chains refine their proposals at four times this many points, and
            then drop this many steps. On a CPU they share those steps, unless they mostly walk or are given ``init``.
        init: Where the chains begin: a value for each parameter by name, or an array of one for each chain. The
            population begins around it too. By default it begins from the priors and the data's scale.
        particles: By default, enough to bring the log-likelihood's variance to between 0.8 and 2.5.
        sticks: The paper's m.
        proposal: The filter's: "guided" (the default) or "bootstrap".
        moves: "random_walk", "independent", "correlated" or "correlated_independent", or their shares by name.
        use_grid: Let PMMH use a faster likelihood, where one applies, to find its start and to shape its
            proposals. This changes its speed and never its target.
        thin_paths: Keep the true path of every this-many draws. None keeps no path.
        checkpoint: A folder that records the run as it goes. The same call again resumes it, and with more
            ``draws`` extends it; the draws are those of an uninterrupted run.
        memory_budget: Bytes for the running chains on each device. By default, 80% of its memory.
        progress: Show a progress bar. By default, in a terminal or a notebook.

    Returns:
        ArviZ's InferenceData (ArviZ 0.23) or DataTree (ArviZ 1). A doubtful fit also gives a ``FitWarning``.
        Ctrl-C after warm-up returns the draws so far, with a warning.

    Example:
        >>> import jaxlevy as jl
        >>> import numpy as np
        >>> truth = jl.Model(jl.BrownianMotion(0.0, 0.02), jl.GaussianNoise(0.002**2 * np.eye(2)))
        >>> data = jl.simulate(truth, periods=30).data
        >>> idata = jl.fit(jl.default_model(data, "brownian"), data, method="wiener-hopf")
        >>> round(float(idata.posterior["sigma"].mean()), 2)
        0.02
    """
    sampler = (warmup, particles, sticks, proposal, moves, use_grid, thin_paths, memory_budget)
    settings = Settings(
        method,
        chains,
        draws,
        seed,
        *sampler,
        init,
        padding_for(checkpoint, near_length(len(data) if isinstance(data, Observations) else 0)),
    )
    problem = Problem.of(model, data, settings)
    with holding(checkpoint):
        return sample(problem.with_checkpoint(checkpoint, settings.identity()), progress)
