"""This module looks after the folder in which the command line keeps compiled code.

That code is run, so nobody else may write there.
"""

import contextlib
import glob
import importlib
import os
import re
import stat
import tempfile
import zlib
from pathlib import Path

#: JAX's warning. It then compiles the program, and stores it only if no entry is in the way.
UNREADABLE_ENTRY = re.compile("Error reading persistent compilation cache entry for '(?P<program>[^']*)'")
MOST_BYTES = 10**9
_ZSTD = b"\x28\xb5\x2f\xfd"


def own_folder() -> Path | None:
    """Return the user's own cache, made private and cut down to ``MOST_BYTES``, or None if there can be none."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxlevy"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if hasattr(os, "getuid"):  # Windows keeps a home folder private by other means
            if folder.stat().st_uid != os.getuid():
                return None
            _make_private(folder)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    _trim(folder)
    return folder


def _make_private(folder: Path) -> None:
    """Close the folder to others. If they could write in it, delete its entries, since any may be theirs."""
    mode = stat.S_IMODE(folder.stat().st_mode)
    if mode & (stat.S_IRWXG | stat.S_IRWXO):
        folder.chmod(0o700)
    if mode & (stat.S_IWGRP | stat.S_IWOTH):
        for entry in folder.glob("*-cache"):
            entry.unlink(missing_ok=True)


def _trim(folder: Path) -> None:
    """Delete the entries that were used longest ago. JAX's own limit would lock the folder for every look-up."""
    entries = []
    for entry in folder.glob("*-cache"):
        with contextlib.suppress(OSError):  # another run may be trimming too
            status = entry.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, entry))
    total = 0
    for _, size, entry in sorted(entries, reverse=True):
        total += size
        if total > MOST_BYTES:
            with contextlib.suppress(OSError):
                entry.unlink()


def repair(folder: Path, program: str) -> None:
    """Delete those of a program's entries that are seen to be broken."""
    for entry in folder.glob(f"{glob.escape(program)}-*-cache"):
        with contextlib.suppress(OSError):
            if _is_broken(entry.read_bytes()):
                entry.unlink()


def _is_broken(entry: bytes) -> bool:
    """Say whether an entry cannot be unpacked. JAX takes zstd where that is installed, and otherwise with zlib."""
    if not entry.startswith(_ZSTD):
        try:
            zlib.decompress(entry)
        except zlib.error:
            return True
        return False
    for name in ("compression.zstd", "zstandard"):
        with contextlib.suppress(ImportError):
            zstd = importlib.import_module(name)
            try:
                zstd.decompress(entry)
            except zstd.ZstdError:
                return True
            return False
    return False  # another environment wrote it
