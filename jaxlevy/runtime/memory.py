"""This module works out how much memory a run needs, before it starts."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import psutil

from jaxlevy.likelihoods.base import Likelihood
from jaxlevy.runtime import devices

CHUNK = 64  #: the most steps of a chain in one compiled call
_COPIES = 5  # of a kept float32: the chunks, their join, and the result in float64
CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


class Request(NamedTuple):
    """The sizes of a run."""

    periods: int
    chains: int
    draws: int
    thin_paths: int  #: 0 for no paths
    budget: float | None = None  #: bytes for the chains that run at once on one device
    path_width: int = 2  #: the numbers that a path holds for each period

    def chain_bytes(self, likelihood: Likelihood) -> float:
        """Return the working memory of one running chain, and its records."""
        return likelihood.chain_bytes(self.periods) + self._record_bytes

    @property
    def _record_bytes(self) -> float:
        return 8 * CHUNK * self.periods * (1 + self.path_width * bool(self.thin_paths))

    @property
    def output_bytes(self) -> float:
        paths = self.path_width * self.periods / self.thin_paths if self.thin_paths else 0
        return 4 * _COPIES * self.chains * self.draws * (paths + 30)

    def group(self, likelihood: Likelihood) -> int:
        """Return how many chains an accelerator takes at once."""
        return int(max(1, min(self.chains, self._device_bytes() // self.chain_bytes(likelihood))))

    def _device_bytes(self) -> float:
        own = next(x for x in devices.chosen_devices() if x.process_index == jax.process_index())
        limit = (own.memory_stats() or {}).get("bytes_limit")
        return self.budget or 0.8 * (limit or available_bytes())

    def check(self, likelihood: Likelihood) -> None:
        """Refuse a run that cannot fit."""
        self._check(self.chain_bytes(likelihood), likelihood.random)

    def check_sizes(self, particles: int) -> None:
        """Refuse such a run before a likelihood is chosen. Any holds at least a float for each particle and period."""
        self._check(4 * particles * self.periods + self._record_bytes, particles > 0)

    def _check(self, chain_bytes: float, has_particles: bool) -> None:
        if self.budget is not None and not self.budget > 0:
            raise ValueError(f"memory_budget must be a positive number of bytes, but it is {self.budget!r}.")
        running = 0 if devices.batches() else min(self.chains, devices.cores())
        working = max(running, 1) * chain_bytes
        if working > self._device_bytes():
            raise MemoryError(
                f"Running the chains needs about {_size(working)}, and {_size(self._device_bytes())} is "
                f"allowed. Lower {'particles, sticks or ' if has_particles else ''}the periods."
            )
        total = self.output_bytes + running * chain_bytes
        if total > (free := available_bytes()):
            raise MemoryError(
                f"{self.chains} chains of {self.draws} draws need about {_size(total)}, and {_size(free)} is "
                f"free. Lower draws or chains{', or raise thin_paths' if self.thin_paths else ''}."
            )


def available_bytes() -> float:
    """Return the free memory, within the container's limit if there is one."""
    limit = math.inf
    for file in _limit_files():
        with contextlib.suppress(OSError, ValueError):
            limit = min(limit, float(file.read_text()))
    return min(psutil.virtual_memory().available, limit - psutil.Process().memory_info().rss)


def _limit_files() -> Iterator[Path]:
    """Yield the files that limit the memory of this process's cgroup and of those above it, under v2 and v1."""
    groups = {"": "/", "memory": "/"}
    with contextlib.suppress(OSError, ValueError):
        groups |= dict(line.split(":", 2)[1:] for line in MEMBERSHIP.read_text().splitlines())
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        group = Path(groups[controller].lstrip("/"))
        yield from (CGROUPS / controller / folder / name for folder in (group, *group.parents))


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e8 else f"{count / 1e6:.2g} MB"
