"""This module unpacks a compressed file, within the limits on size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from types import ModuleType

from jaxlevy.data.reader.options import ReadError, listing

MOST_BYTES = 2 * 10**9
ZIP = b"PK\x03\x04"
_PACKED: dict[bytes, ModuleType] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]": bz2, rb"\xfd7zXZ": lzma}
_DAMAGE = (zipfile.BadZipFile, OSError, EOFError, ValueError, zlib.error, lzma.LZMAError)
_LOCKED = 0x1  # in a zip member's flags


def unpacked(data: bytes) -> bytes:
    """Return the one file in an archive. Anything else, a workbook included, is returned as it is."""
    try:
        for mark, module in _PACKED.items():
            if re.match(mark, data):
                return module.open(io.BytesIO(data)).read(MOST_BYTES + 1)
        return _unzipped(data) if data.startswith(ZIP) else data
    except ReadError:
        raise
    except NotImplementedError as error:
        raise ReadError(
            f"The archive is packed by a method that Python cannot unpack, such as Deflate64 ({error}). "
            "Unpack it and pass the file inside."
        ) from error
    except _DAMAGE as error:
        raise damaged(error) from error


def _unzipped(data: bytes) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_size(sum(member.file_size for member in archive.infolist()), MOST_BYTES, "bytes")
    if any(member.flag_bits & _LOCKED for member in archive.infolist()):
        raise ReadError("The archive is locked with a password. Unpack it and pass the file inside.")
    names = [
        name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")
    ]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        return data
    if len(names) != 1:
        raise ReadError(f"The archive holds {listing(names)}. Unpack it and pass one file.")
    return archive.read(names[0])


def damaged(error: BaseException) -> ReadError:
    return ReadError(f"The file is damaged, cut short or locked with a password ({error}).")


def check_size(size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise ReadError(
            f"The table is over the limit of {limit:,} {unit}. Cut it, or resample it to longer bars."
        )
