"""This module reads checkpoints of earlier formats.

Formats 3 to 5 differ from the present one only in the proposals of single chains. Formats 1 and 2 hold every chunk of
warm-up and sampling alike.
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
from jaxlevy.mcmc.kernel import Draw, Info
from jaxlevy.mcmc.proposals import Mixture, Tuning, move_probabilities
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


def stored_tuning(arrays: Arrays) -> Tuning:
    """Return the proposals that a checkpoint of format 3 or later holds.

    Formats 3 to 5 hold their mixture in warped coordinates, and perhaps a surrogate of the likelihood. The surrogate is
    dropped, and each component is replaced by the one with its unwarped moments. The chains' target is unchanged.
    """
    tuning = rebuild(Tuning, arrays, mixture=_mixture)
    if not (warping := below(arrays, "mixture.warping")):
        return tuning
    weights, centres, roots, straight = tuning.mixture
    z = np.random.default_rng(0).standard_normal((2000, centres.shape[1]))
    points = _unwarped(centres[:, None] + z @ roots.swapaxes(1, 2), warping)
    apart = points - points.mean(axis=1, keepdims=True)
    roots = np.linalg.cholesky(apart.swapaxes(1, 2) @ apart / len(z))
    return tuning._replace(mixture=Mixture(weights, points.mean(axis=1), roots, straight))


def _mixture(arrays: Arrays) -> Mixture:
    """Return a stored mixture. Before format 6 all its components were in straightened coordinates."""
    return rebuild(Mixture, {"straight": np.ones(len(arrays["weights"]))} | arrays)


def _unwarped(y: np.ndarray, warping: Arrays) -> np.ndarray:
    """Undo a warping, which standardised the straightened coordinates, sheared them along hinges, and skewed each."""
    skew = warping["skew"]
    z = (y + skew - skew * np.sqrt((y + skew) ** 2 + 1 - skew**2)) / (1 - skew**2)
    for driver, knee, bend in zip(
        *(warping[name][::-1] for name in ("drivers", "knees", "bends")), strict=True
    ):
        ramp = np.logaddexp(0.0, 3 * (z @ driver - knee))[..., None] / 3
        z = z + bend * ramp**2 / (1 + ramp / 2)
    return warping["origin"] + warping["unit"] * z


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
    return tuning._replace(mixture=_mixture(mixture) if mixture else Mixture.none(len(tuning.centre)))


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
