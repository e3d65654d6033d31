"""How much memory a run needs, known before it starts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import psutil

from jaxlevy.runtime import devices

CHUNK = 64  #: the most steps of a chain in one compiled call
#: Arrays of (sticks, particles) that a period holds at once, with room to spare. A test checks it against XLA.
_STICK_ARRAYS = 8
_PARTICLE_ARRAYS = 48
_GRID_BYTES = 40e6, 0.3e6  # a fixed part, and one a period, on the usual grids
_COPIES = 5  # of a kept float32: the chunks, their join, and the result in float64


class Request(NamedTuple):
    """The sizes of a run. A deterministic likelihood has no particles."""

    periods: int
    chains: int
    draws: int
    particles: int
    sticks: int
    thin_paths: int  #: 0 for no paths
    budget: float | None = None  #: bytes for the chains that run at once on one device

    @property
    def chain_bytes(self) -> float:
        """The working memory of one running chain."""
        filtering = self.particles * ((self.sticks + 1) * _STICK_ARRAYS + _PARTICLE_ARRAYS)
        paths = self.periods * (4 * self.particles + 4 * CHUNK) if self.thin_paths else 0
        grid = 0 if self.particles else _GRID_BYTES[0] + _GRID_BYTES[1] * self.periods
        return (filtering + paths + 40 * self.periods) * jnp.result_type(float).itemsize + grid

    @property
    def output_bytes(self) -> float:
        paths = 2 * self.periods / self.thin_paths if self.thin_paths else 0
        return 4 * _COPIES * self.chains * self.draws * (paths + 30)

    @property
    def group(self) -> int:
        """How many chains an accelerator takes at once."""
        return int(max(1, min(self.chains, self._device_bytes() // self.chain_bytes)))

    def _device_bytes(self) -> float:
        limit = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")
        return self.budget or 0.8 * (limit or available_bytes())

    def check(self) -> None:
        """Refuse a run that cannot fit."""
        if self.budget is not None and not self.budget > 0:
            raise ValueError(f"memory_budget must be a positive number of bytes, but it is {self.budget!r}.")
        running = 0 if devices.batches() else min(self.chains, max(devices.cores(), jax.local_device_count()))
        working, free = max(running, 1) * self.chain_bytes, available_bytes()
        if working > self._device_bytes():
            cure = (
                "particles or sticks, or keep no paths (thin_paths=None)" if self.particles else "the periods"
            )
            raise MemoryError(
                f"Running the chains needs about {_size(working)}, and {_size(self._device_bytes())} is "
                f"allowed. Lower {cure}."
            )
        if (total := self.output_bytes + running * self.chain_bytes) > free:
            raise MemoryError(
                f"{self.chains} chains of {self.draws} draws need about {_size(total)}, and {_size(free)} is "
                f"free. Lower draws or chains{', or raise thin_paths' if self.thin_paths else ''}."
            )


def available_bytes() -> float:
    """Free memory, within the container's limit if there is one."""
    try:
        with open("/sys/fs/cgroup/memory.max") as limit:
            allowed = float(limit.read()) - psutil.Process().memory_info().rss
    except (OSError, ValueError):
        allowed = float("inf")
    return min(psutil.virtual_memory().available, allowed)


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e8 else f"{count / 1e6:.2g} MB"
