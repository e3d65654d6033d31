"""This module offers a user's own log-likelihood, which is a plain function, to the sampler."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Key

from jaxlevy.data.observations import Observations
from jaxlevy.data.series import Series
from jaxlevy.likelihoods.base import Evaluable, Evaluation, traced
from jaxlevy.model.parts import Parts

#: (process, noise, data, and the model's optional parts by keyword) -> the log-likelihood, like ``log_likelihood``.
LogLikelihood = Callable[..., ArrayLike]


class OwnLikelihood(Evaluable):
    """A function of the public classes alone. It has no terms by period, and draws no path."""

    function: LogLikelihood
    data: Observations = traced()

    def __call__(self, keys: Key[Array, " periods"], parts: Parts, series: Series) -> Evaluation:
        optional = {name: part for name, part in parts._asdict().items() if part is not None}
        value = self.function(optional.pop("process"), optional.pop("noise"), self.data, **optional)
        if not isinstance(value, Array | float) or jnp.shape(value) or jnp.iscomplexobj(value):
            raise TypeError(
                f"likelihood must return one real number, the sum over the periods, but it gave {value!r}."
            )
        total = jnp.where(parts.valid(), jnp.asarray(value, float), jnp.nan)
        return Evaluation(jnp.zeros(len(series)).at[0].set(total), lambda: None)
