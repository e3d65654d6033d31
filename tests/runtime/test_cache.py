import os
import sys
import types
import zlib

import pytest

from jaxlevy.runtime import cache

posix = pytest.mark.skipif(not hasattr(os, "getuid"), reason="It needs POSIX permissions.")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache.own_folder() == tmp_path / "jaxlevy"
    return tmp_path / "jaxlevy"


@posix
@pytest.mark.parametrize(("mode", "kept"), [(0o700, True), (0o755, True), (0o775, False)])
def test_the_folder_is_private_and_keeps_no_code_that_others_could_have_written(folder, mode, kept):
    assert folder.stat().st_mode & 0o777 == 0o700
    (folder / "a-cache").touch()
    folder.chmod(mode)
    assert cache.own_folder().stat().st_mode & 0o777 == 0o700
    assert (folder / "a-cache").exists() == kept


@posix
def test_the_folder_of_another_user_is_not_used(folder, monkeypatch):
    monkeypatch.setattr(os, "getuid", lambda: folder.stat().st_uid + 1)
    assert cache.own_folder() is None


def test_the_oldest_entries_go_when_the_folder_is_full(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 25)
    for age in range(4):
        (folder / f"{age}-cache").write_bytes(bytes(10))
        os.utime(folder / f"{age}-cache", (1000 - age, 1))
    assert sorted(entry.name for entry in cache.own_folder().iterdir()) == ["0-cache", "1-cache"]


@pytest.mark.parametrize("has_zstd", [True, False])
def test_repair_deletes_only_what_is_seen_to_be_broken(tmp_path, has_zstd, monkeypatch):
    frame = b"\x28\xb5\x2f\xfd\x20\x01\x09\x00\x00a"

    def decompress(entry):
        if entry != frame:
            raise EOFError

    zstd = types.SimpleNamespace(decompress=decompress, ZstdError=EOFError)
    monkeypatch.setitem(sys.modules, "compression.zstd", None)
    monkeypatch.setitem(sys.modules, "zstandard", zstd if has_zstd else None)
    for name, whole in {"zlib": zlib.compress(b"a"), "zstd": frame}.items():
        (tmp_path / f"f-{name}-cache").write_bytes(whole)
        (tmp_path / f"f-cut{name}-cache").write_bytes(whole[:-2])
    cache.repair(tmp_path, "f")
    left = {entry.name.split("-")[1] for entry in tmp_path.iterdir()}
    assert left == {"zlib", "zstd"} | (set() if has_zstd else {"cutzstd"})
