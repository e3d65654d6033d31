"""This module writes files so that a crash leaves the old one or the new one whole, and no other file is replaced."""

import contextlib
import dataclasses
import os
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

#: A stored tree of arrays, each named by its path, such as ``states.position``.
Arrays = dict[str, Any]


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of ``path`` once it is whole and on the disk.

    A failure to write it is raised as an error of the same class, which names ``path`` and the cause.
    """
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.{path.name}")
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        if error.strerror is None or str(error.filename) not in ("None", str(scratch)):
            raise
        cure = (
            "Close any program that has it open" if isinstance(error, PermissionError) else "Check its disk"
        )
        named = type(error)(f"Cannot write {path} ({error.strerror}). {cure}, or write elsewhere.")
        named.errno = error.errno
        raise named from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


@contextlib.contextmanager
def locked(folder: Path, name: str) -> Iterator[None]:
    """Hold a lock on a folder, or refuse if another run holds it. The system frees the lock of a killed run."""
    import filelock

    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / f".{name}.lock", timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise BlockingIOError(
            f"Another run is writing in {folder}. Wait for it to end, or choose another folder."
        ) from None
    except NotImplementedError:
        pass  # This file system has no locks. A checkpoint still refuses the files of another run.
    try:
        yield
    finally:
        lock.release()


def chunk_files(checkpoint: Path) -> list[Path]:
    """Return a checkpoint's own files, STREAM-STEP.npz, and none that a user keeps beside them."""
    return sorted(checkpoint.glob(f"{'[0-9a-f]' * 16}-{'[0-9]' * 9}.npz"))


def remove_chunks(checkpoint: Path) -> None:
    for file in chunk_files(checkpoint):
        file.unlink()


@dataclasses.dataclass(frozen=True)
class FreshFolder:
    """This checkpoint is to be emptied when the run opens it, which is after the run's settings are checked."""

    folder: Path

    def __fspath__(self) -> str:
        return os.fspath(self.folder)


def below(arrays: Arrays, prefix: str) -> Arrays:
    """Return the arrays whose path begins with ``prefix``, named by the rest of their path."""
    return {name[len(prefix) + 1 :]: x for name, x in arrays.items() if name.startswith(prefix + ".")}


def rebuild(kind: Any, arrays: Arrays, **inner: Callable[[Arrays], object]) -> Any:
    """Build a named tuple from its stored arrays. ``inner`` builds the fields that are not arrays themselves."""
    fields = {name: arrays.get(name) for name in kind._fields}
    fields |= {name: build(part) for name, build in inner.items() if (part := below(arrays, name))}
    return kind(**fields)
