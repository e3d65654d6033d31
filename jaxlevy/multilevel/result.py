"""This module defines what ``fit_multilevel`` returns, and its file. See docs/multilevel.md."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxlevy import arguments
from jaxlevy.files import replacing
from jaxlevy.multilevel import diagnostics as multilevel_diagnostics
from jaxlevy.multilevel.levels import NOT_POSTERIOR, Level, biases, combined
from jaxlevy.results import compat
from jaxlevy.results.compat import Result

FORMAT_VERSION = 1


class MultilevelResult:
    """Posterior expectations by multilevel PMMH. It holds no posterior draws.

    Attributes:
        mean: The estimate of each parameter's and each function's posterior mean, by name.
        standard_error: Its Monte Carlo error. This is not the posterior's standard deviation.
        bias: An estimate of the size of the truncation error that the last level leaves.
        levels: The numbers of sticks.
        problems: What speaks against the estimate, each with its cure. Empty for a clean bill.
        settings: How it was made.
    """

    def __init__(
        self, levels: list[Level], settings: Mapping[str, Any], data: Mapping[str, xr.Dataset]
    ) -> None:
        self._levels = levels
        self._data = dict(data)
        self.settings = dict(settings)
        self._side = "low" if "low" in data["observed_data"] else "high"
        self.levels = tuple(level.sticks for level in levels)
        self.mean, self.standard_error = combined(levels)
        self.bias = biases(levels)
        self.problems = multilevel_diagnostics.problems(levels, settings)

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.4g}".format, max_rows=30)
        return "\n".join([f"Multilevel estimate, levels {self.levels}", table, *self.problems])

    def summary(self) -> pd.DataFrame:
        """Return the mean, standard error and bias of each entry of each quantity."""
        columns = {"mean": self.mean, "standard_error": self.standard_error, "bias": self.bias}
        return pd.DataFrame({key: dict(self._entries(values)) for key, values in columns.items()})

    def table(self, name: str | None = None) -> pd.DataFrame:
        """Return each level's correction, variance, cost and weight ESS.

        Args:
            name: One row of ``summary``. By default, all.
        """
        frame = pd.concat(
            {level.sticks: self._rows(level) for level in self._levels}, names=["level", "name"]
        )
        names = list(frame.index.unique("name"))
        if name is None:
            return frame.swaplevel().loc[names]
        return frame.xs(arguments.choice("name", name, names), level="name")

    def to_arviz(self, level: int) -> Result:
        """Return one level's chains and their weights. They are not posterior draws, so there is no such group.

        Args:
            level: One of ``levels``.
        """
        if level not in self.levels:
            raise ValueError(f"level must be one of this result's, {self.levels}, but it is {level!r}.")
        chosen = self._levels[self.levels.index(level)]
        groups = {name: x.copy(deep=True) for name, x in (chosen.groups(self._side) | self._data).items()}
        return compat.assemble(groups, chosen.facts | {"warning": NOT_POSTERIOR})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file for ``load_multilevel``. It replaces an old one only once it is whole.

        Args:
            path: The file, in a folder that exists.
        """
        attrs = {"inference_library": "jaxlevy", "multilevel_format_version": FORMAT_VERSION}
        nodes = {"/": xr.Dataset(attrs=attrs | {"settings": json.dumps(self.settings)}), **self._data}
        for level in self._levels:
            nodes[f"level_{level.sticks}"] = xr.Dataset(attrs={"facts": json.dumps(level.facts)})
            nodes |= {f"level_{level.sticks}/{name}": x for name, x in level.groups(self._side).items()}
        path = Path(path)
        if not path.parent.is_dir():
            raise FileNotFoundError(f"Cannot write {path}: its folder does not exist. Create it first.")
        with replacing(path) as scratch:
            compat.write(xr.DataTree.from_dict(nodes), scratch)

    def _rows(self, level: Level) -> pd.DataFrame:
        values, variances = (dict(self._entries({k: x[i] for k, x in level.terms.items()})) for i in (0, 1))
        frame = pd.DataFrame({"correction": values, "variance": variances})
        frame.insert(1, "standard_error", np.sqrt(frame["variance"] / level.size))
        return frame.assign(
            draws=level.size,
            weight_ess=level.weight_share * level.size,
            cost=level.stick_draws * level.size,
            seconds=level.seconds,
        )

    def _entries(self, values: Mapping[str, np.ndarray]) -> Iterator[tuple[str, float]]:
        for name, value in values.items():
            is_cov = name == "cov" and np.shape(value) == (2, 2)
            for index in np.ndindex(np.shape(value)):
                labels = ", ".join(("end", self._side)[i] if is_cov else str(i) for i in index)
                if not (is_cov and index == (1, 0)):
                    yield f"{name}[{labels}]" if index else name, float(np.asarray(value)[index])


def load_multilevel(path: str | os.PathLike[str]) -> MultilevelResult:
    """Read what ``MultilevelResult.save`` or ``jaxlevy multilevel`` wrote. The file holds no code.

    Args:
        path: The netCDF file.

    Returns:
        The result as ``fit_multilevel`` gave it.

    Example:
        >>> import jaxlevy as jl
        >>> jl.fit_multilevel(model, data, levels=(10, 20), draws=300, particles=128).save("levels.nc")
        >>> jl.load_multilevel("levels.nc").levels
        (10, 20)
    """
    tree = _read(Path(path))
    if (version := tree.attrs.get("multilevel_format_version")) is None:
        raise ValueError(f"{path} is not a multilevel result. Pass a file that MultilevelResult.save wrote.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}. Upgrade jaxlevy."
        )
    levels = [
        Level.from_groups(compat.groups(node), json.loads(node.attrs["facts"]))
        for name, node in tree.children.items()
        if name.startswith("level_")
    ]
    data = {name: group for name, group in compat.groups(tree).items() if not name.startswith("level_")}
    return MultilevelResult(sorted(levels, key=lambda x: x.sticks), json.loads(tree.attrs["settings"]), data)


def _read(path: Path) -> xr.DataTree:
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Pass one that MultilevelResult.save wrote.")
    try:
        return compat.read_tree(path)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"{path} is damaged, or is not a multilevel result ({error}). Pass a file that "
            "MultilevelResult.save wrote."
        ) from None
