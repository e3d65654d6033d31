"""Writing files so that a crash leaves the old one or the new one, never a part; and replacing no others."""

import contextlib
import dataclasses
import os
import uuid
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of ``path`` once it is whole and on the disk."""
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.{path.name}")
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def chunk_files(checkpoint: Path) -> list[Path]:
    """A checkpoint's own files, STREAM-STEP.npz, and none that a user keeps beside them."""
    return sorted(checkpoint.glob(f"{'[0-9a-f]' * 16}-{'[0-9]' * 9}.npz"))


def remove_chunks(checkpoint: Path) -> None:
    for file in chunk_files(checkpoint):
        file.unlink()


@dataclasses.dataclass(frozen=True)
class Afresh:
    """A checkpoint to be emptied when the run opens it: after its settings have been checked."""

    folder: Path

    def __fspath__(self) -> str:
        return os.fspath(self.folder)
