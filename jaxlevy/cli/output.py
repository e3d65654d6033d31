"""This module prints safely, claims the files that a command will write, and keeps its compiled code."""

import contextlib
import tempfile
from pathlib import Path

import typer

from jaxlevy.files import chunk_files, locked
from jaxlevy.runtime import cache

#: The locks of the running command. ``main`` frees them when it ends.
HELD = contextlib.ExitStack()
INTERRUPTED = 130  # the exit code that shells give after Ctrl+C


def echo(text: str, err: bool = False) -> None:
    """Print lines that may hold a user's text, with anything that could steer a terminal spelled out."""
    typer.echo("".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text), err=err)


def claim(paths: list[Path], overwrite: bool) -> None:
    """Make sure, before any long work, that these files can be written and replace nothing by accident."""
    for path in paths:
        if path.is_dir():
            raise IsADirectoryError(
                f"{path} is a folder, where a file is to be written. Choose another --out."
            )
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists. Choose another --out, or pass --overwrite to replace it.")
    for folder in {path.parent for path in paths}:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise OSError(f"Cannot write in {folder} ({error.strerror}). Choose another --out.") from None


def claim_run(
    results: list[Path], checkpoints: list[Path], overwrite: bool, resume: bool, remote: bool = False
) -> None:
    """Claim the files of a run that can be resumed, and which then replaces the results of its earlier part.

    The folder of the first result is locked until the command ends. The checkpoints of a ``remote`` run may
    be on disks that this machine cannot see.
    """
    if overwrite and resume:
        raise ValueError("Pass --resume to go on, or --overwrite to start again, not both.")
    claim(results[:1], overwrite=True)
    HELD.enter_context(locked(results[0].parent, "out"))
    begun = any(map(chunk_files, checkpoints))
    if begun and not (overwrite or resume):
        raise FileExistsError(
            f"{results[0].parent} holds an earlier run. Choose another --out, or pass --resume to go on with it, "
            "or --overwrite to replace it."
        )
    claim(results, overwrite or begun or (remote and resume))


def cache_compilations() -> None:
    """Keep compiled code between runs, in JAX_COMPILATION_CACHE_DIR or else the user's cache folder."""
    import jax

    if jax.config.values["jax_compilation_cache_dir"] is None:
        if (folder := cache.own_folder()) is None:
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
