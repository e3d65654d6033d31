"""This module keeps checkpoints, each a folder with a manifest and files of plain arrays. See docs/scaling.md.

Populations keep one file (see ``fitting.populations``). Each set of single chains is a *stream* of files. The first
holds the chains after warm-up. Each later one holds some steps and the states after them. To resume is to load those,
and go on from the last state. Every file names the run that wrote it, so that no run goes on from another's draws.
"""

import contextlib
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
from jaxtyping import PyTree

from jaxlevy.files import Arrays, FreshFolder, chunk_files, locked, remove_chunks, replacing

FORMAT_VERSION = 6
MANIFEST = "checkpoint.json"
_OWNER = "identity"  # the entry of a file that names its run
_DAMAGE = (zipfile.BadZipFile, zlib.error, ValueError, KeyError, EOFError, OSError, NotImplementedError)


def digest(tree: PyTree) -> str:
    """Return a fingerprint of the numbers in a pytree."""
    parts = (repr(np.shape(x)).encode() + np.asarray(x, float).tobytes() for x in jax.tree.leaves(tree))
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def stored_identity(folder: str | PathLike[str] | None) -> dict[str, Any]:
    """Return the identity of the run that a folder holds, or nothing."""
    if folder is None or isinstance(folder, FreshFolder) or not chunk_files(Path(folder)):
        return {}
    return _read_manifest(Path(folder))["identity"] if (Path(folder) / MANIFEST).exists() else {}


def holding(folder: str | PathLike[str] | None) -> contextlib.AbstractContextManager[None]:
    """Keep other runs out of a checkpoint's folder. The first host holds the lock for all the hosts of a run."""
    if folder is None or jax.process_index() or Path(folder).is_file():
        return contextlib.nullcontext()
    return locked(Path(folder), "checkpoint")


class Checkpoint:
    """A run's folder. ``identity`` names all that decides the draws, and a folder of another run is refused."""

    def __init__(self, folder: str | PathLike[str], identity: Mapping[str, Any]) -> None:
        self.folder = Path(folder)
        self.identity = json.loads(json.dumps(identity, default=float))
        self._streams: set[str] = set()
        if isinstance(folder, FreshFolder):
            remove_chunks(self.folder)
        if self.folder.is_file() or (chunk_files(self.folder) and not (self.folder / MANIFEST).exists()):
            raise ValueError(
                f"{self.folder} is in use, and has no {MANIFEST}. Give the checkpoint a new folder."
            )
        if chunk_files(self.folder):
            self._compare(_read_manifest(self.folder))
            self._check_owners()
        self.folder.mkdir(parents=True, exist_ok=True)
        with replacing(self.folder / MANIFEST) as scratch:
            manifest = {"format_version": FORMAT_VERSION, "identity": self.identity}
            scratch.write_text(json.dumps(manifest, indent=1))

    def _compare(self, manifest: dict[str, Any]) -> None:
        if manifest["format_version"] > FORMAT_VERSION:
            raise ValueError(f"The checkpoint {self.folder} is from a later release. Upgrade jaxlevy.")
        if differences := self._differences(manifest["identity"]):
            raise ValueError(
                f"The checkpoint {self.folder} belongs to another run: it differs in {differences}. "
                "Restore those, or use a new folder."
            )

    def _check_owners(self) -> None:
        for file in chunk_files(self.folder):
            if (owner := _owner(file)) and (differences := self._differences(owner)):
                raise ValueError(
                    f"The checkpoint file {file} belongs to another run: it differs in {differences}. Two runs "
                    "have written in this folder. Use a new one."
                )

    def _differences(self, stored: dict[str, Any]) -> str:
        differences = [
            name if name in ("data", "model") else f"{name} ({stored.get(name)} then, {value} now)"
            for name, value in self.identity.items()
            if name != "behaviour" and stored.get(name) != value
        ]
        # Earlier formats did not record it. Other hardware rounds differently.
        then, now = (np.array(x.get("behaviour", ()), float) for x in (stored, self.identity))
        changed = then.size and not (then.shape == now.shape and np.allclose(then, now, 1e-3, 1e-7, True))
        if changed and "model" not in differences:
            differences.append("what the model's classes or priors compute")
        return ", ".join(differences)

    def files(self, stream: str) -> dict[int, Path]:
        """Return a stream's files, by the number in their names."""
        return {int(file.stem[17:]): file for file in chunk_files(self.folder) if file.stem[:16] == stream}

    def stream(self, label: str) -> str:
        """Return the name of the files of the chains with this label."""
        name = hashlib.sha256(label.encode()).hexdigest()[:16]
        self._streams.add(name)
        return name

    def write(self, stream: str, number: int, arrays: Arrays) -> None:
        with replacing(self.folder / f"{stream}-{number:09d}.npz") as scratch:
            owner = np.bytes_(json.dumps(self.identity))
            np.savez(scratch, allow_pickle=False, **{**arrays, _OWNER: owner})

    def remove_other_streams(self) -> None:
        """Delete the files of every stream that this run has not named. Call it once all of its own are stored."""
        for file in chunk_files(self.folder):
            if file.stem[:16] not in self._streams:
                file.unlink(missing_ok=True)


def read(path: Path) -> Arrays:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return {name: x for name, x in arrays.items() if name != _OWNER}  # reading checks each CRC
    except _DAMAGE:
        raise ValueError(
            f"The checkpoint file {path} is damaged. Delete that one file, and its steps are drawn again."
        ) from None


def _owner(path: Path) -> dict[str, Any] | None:
    """Return the identity of the run that wrote a file, or None if it is damaged or of a format that stored none."""
    with contextlib.suppress(*_DAMAGE), path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return json.loads(arrays[_OWNER].item())
    return None


def _read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / MANIFEST).read_text())
        return {"format_version": int(manifest["format_version"]), "identity": dict(manifest["identity"])}
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"The checkpoint file {folder / MANIFEST} is damaged. Use a new folder.") from None


def flatten(**trees: PyTree) -> Arrays:
    """Return every array of some pytrees, named by its path."""
    leaves = jax.tree.leaves_with_path(trees)
    return {jax.tree_util.keystr(path, simple=True, separator="."): np.asarray(x) for path, x in leaves}
