"""This module reads checkpoints of formats 1 and 2, which hold every chunk of warm-up and sampling alike.

A stream is named by a digest of its chains' keys. Within the stream that sampled, the chunks are in this order:
steps of size 0 that measure the filter's variance; single steps until every chain has a finite likelihood;
the warm-up; in format 2, perhaps rounds of independent moves that fit a mixture; and the draws.
"""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlevy.files import Arrays, below, rebuild
from jaxlevy.mcmc.kernel import Draw, Info, move_probabilities
from jaxlevy.mcmc.proposals import Mixture, Tuning
from jaxlevy.runtime.chains import Trace, join
from jaxlevy.runtime.checkpoint import Checkpoint, digest, read
from jaxlevy.variates.basic import as_key

#: The streams on which a fit may have sampled: one for each number of particles that it tried.
FIT_STREAMS = (5, 4, 3, 2)
#: Coupled levels have the streams from this one on.
FIRST_COUPLED_STREAM = 100


class EarlierRun(NamedTuple):
    tuning: Tuning
    trace: Trace  #: each draw's ``latent`` is the stored extras, by name


def find(checkpoint: Checkpoint | None, streams: Iterable[int], warmup: int) -> EarlierRun | None:
    """Return the draws of the first of these streams that is stored, or None if it stopped during warm-up."""
    if checkpoint is None:
        return None
    for stream in streams:
        if files := checkpoint.files(_name(checkpoint, stream)):
            chunks = _sampled({step: read(file) for step, file in files.items()}, warmup, checkpoint)
            return (
                EarlierRun(_tuning(chunks[-1]), join([_trace(chunk) for chunk in chunks])) if chunks else None
            )
    return None


def _name(checkpoint: Checkpoint, stream: int) -> str:
    root = as_key(jnp.asarray(np.random.SeedSequence(checkpoint.identity["seed"]).generate_state(2)))
    chains = np.arange(checkpoint.identity["chains"], dtype=np.uint32)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.fold_in(root, stream), chains)
    return digest(jax.random.key_data(keys))


def _sampled(chunks: dict[int, Arrays], warmup: int, checkpoint: Checkpoint) -> list[Arrays]:
    started = (
        step + chunk["trace.info.move"].shape[1]
        for step, chunk in chunks.items()
        if chunk["tuning.step"] > 0 and np.isfinite(chunk["states.log_likelihood"]).all()
    )
    first = next(started, np.inf) + warmup
    later = [chunk for step, chunk in chunks.items() if step >= first]
    if not later:
        return []
    last = below(later[-1], "tuning")
    asked = checkpoint.identity.get("moves", {}).get("independent") == 1
    if np.array_equal(last["moves"], move_probabilities("independent")) and not asked:
        return []  # it was still fitting the mixture
    return [chunk for chunk in later if all(np.array_equal(chunk[f"tuning.{k}"], x) for k, x in last.items())]


def _tuning(chunk: Arrays) -> Tuning:
    arrays = {name: x.astype(float) for name, x in below(chunk, "tuning").items()}
    mixture = below(arrays, "parts")
    tuning = rebuild(Tuning, arrays)._replace(memory=0.0)
    return tuning._replace(mixture=Mixture.stored(mixture) if mixture else Mixture.none(len(tuning.centre)))


def _trace(chunk: Arrays) -> Trace:
    state = below(chunk, "trace.state")
    extras = below(state, "extras")
    draws = rebuild(Draw, state, parameters=dict)._replace(
        least_ess=extras.pop("least_ess", None), latent=extras
    )
    info = rebuild(Info, below(chunk, "trace.info"))
    if np.isfinite(state["log_screen"]).any():  # delayed acceptance weighed only some proposals
        info = info._replace(proposal_log_weight=np.full_like(info.proposal_log_weight, np.nan))
    return Trace(draws, info)
