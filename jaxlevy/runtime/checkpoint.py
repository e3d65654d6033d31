"""Checkpoints: a folder with a manifest, and one file for each chunk of steps. See docs/scaling.md.

A fit is deterministic. So to resume is to run it again, reading each chunk that is there in place of
computing it. That serves warm-up, sampling and every level alike, and a longer run extends a shorter one.
"""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxlevy.files import Afresh, chunk_files, remove_chunks, replacing

#: The files of 1 and 2 are alike. Runs of format 1 fit no mixture, and their levels use other moves.
FORMAT_VERSION = 2
MANIFEST = "checkpoint.json"


def digest(tree: Any) -> str:
    """A fingerprint of the numbers in a pytree."""
    parts = (repr(np.shape(x)).encode() + np.asarray(x, float).tobytes() for x in jax.tree.leaves(tree))
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


class Checkpoint:
    """``identity`` names all that decides the draws. A folder that holds another run's is refused."""

    def __init__(self, folder: str | PathLike[str], identity: Mapping[str, Any]) -> None:
        self.folder, self.version = Path(folder), FORMAT_VERSION
        manifest = json.loads(
            json.dumps({"format_version": FORMAT_VERSION, "identity": identity}, default=float)
        )
        if isinstance(folder, Afresh):
            remove_chunks(self.folder)
        self._found = [file.stem.split("-") for file in chunk_files(self.folder)]
        if self._found and (self.folder / MANIFEST).exists():
            self._compare(manifest["identity"])
        elif self._found or self.folder.is_file():
            raise ValueError(
                f"{self.folder} is in use, and has no {MANIFEST}. Give the checkpoint a new folder."
            )
        else:
            self.folder.mkdir(parents=True, exist_ok=True)
            with replacing(self.folder / MANIFEST) as scratch:
                scratch.write_text(json.dumps(manifest, indent=1))

    def _compare(self, identity: dict[str, Any]) -> None:
        try:
            manifest = json.loads((self.folder / MANIFEST).read_text())
            self.version, stored = int(manifest["format_version"]), dict(manifest["identity"])
        except (ValueError, KeyError, TypeError):
            raise ValueError(
                f"The checkpoint file {self.folder / MANIFEST} is damaged. Use a new folder."
            ) from None
        if self.version > FORMAT_VERSION:
            raise ValueError(f"The checkpoint {self.folder} is from a later release. Upgrade jaxlevy.")
        differences = [
            name if name in ("data", "model") else f"{name} ({stored.get(name)} then, {value} now)"
            for name, value in identity.items()
            if stored.get(name) != value
        ]
        if differences:
            raise ValueError(
                f"The checkpoint {self.folder} belongs to another run: it differs in {', '.join(differences)}. "
                "Restore those, or use a new folder."
            )

    def _path(self, stream: str, step: int) -> Path:
        return self.folder / f"{stream}-{step:09d}.npz"

    def room(self, stream: str, step: int, most: int) -> int:
        """How many steps, up to ``most``, fit before the next stored chunk, if one was deleted."""
        gaps = (int(begins) - step for name, begins in self._found if name == stream)
        return min([most, *(gap for gap in gaps if gap > 0)])

    def write(self, stream: str, step: int, chunk: Any) -> None:
        """Keep the first chunk that began at this step: later ones follow on from its end."""
        if not (path := self._path(stream, step)).exists():
            with replacing(path) as scratch:
                np.savez(
                    scratch, allow_pickle=False, **{_name(k): x for k, x in jax.tree.leaves_with_path(chunk)}
                )

    def read(self, stream: str, step: int, like: Any) -> Any:
        """The chunk that began at this step, with the structure of ``like``, or None."""
        if not (path := self._path(stream, step)).exists():
            return None
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                whole = dict(arrays)  # reading an array checks its CRC
            return jax.tree.map_with_path(lambda key, _: whole[_name(key)], like)
        except (zipfile.BadZipFile, zlib.error, ValueError, KeyError, EOFError, OSError, NotImplementedError):
            raise ValueError(
                f"The checkpoint file {path} is damaged. Delete that one file, and its steps are drawn again."
            ) from None


def _name(key: Any) -> str:
    return jax.tree_util.keystr(key, simple=True, separator=".")
