"""Text from a file, however an editor or an archiver saved it."""

import bz2
import codecs
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rsqp.core.memory import fits_in_memory

_CHUNK = 2**24
_FLOATS_PER_BYTE = 3  # parsing into Python's numbers takes about 24 bytes for each byte of text


def decoded(data: bytes) -> str:
    """By its byte-order mark, or as UTF-8 with other bytes escaped. Every line end becomes \\n."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = data.decode("utf-32", errors="replace")
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        text = data.decode("utf-8", errors="backslashreplace")
    return text.replace("\ufeff", "").replace("\x1a", "").replace("\r\n", "\n").replace("\r", "\n")


def _unzip(file: Any) -> Any:
    archive = zipfile.ZipFile(file)
    files = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
    if len(files) != 1:
        raise ValueError(f"it holds {len(files)} files, not one")
    return archive.open(files[0])


_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"PK\x03\x04": _unzip,
    b"": lambda file: file,
}
_DAMAGE = (
    *(OSError, EOFError, ValueError, RuntimeError),  # the last for a zip file with a password
    *(lzma.LZMAError, zipfile.BadZipFile, zlib.error),
)


def unpacked(path: Path) -> bytes:
    """A file's contents, decompressed if need be, unless they are too large to parse."""
    chunks = list[bytes]()
    with path.open("rb") as file:
        opener = next(f for magic, f in _OPENERS.items() if file.peek(8).startswith(magic))
        try:
            with opener(file) as stream:
                while fits_in_memory(_FLOATS_PER_BYTE * _CHUNK * len(chunks)):
                    chunks.append(stream.read(_CHUNK))
                    if len(chunks[-1]) < _CHUNK:
                        return b"".join(chunks)
        except _DAMAGE as error:
            raise ValueError(f"{path} cannot be decompressed: {error}") from error
    raise ValueError(
        f"{path} holds at least {_CHUNK * len(chunks) / 1e6:,.0f} MB of text, which is more than "
        "the free memory lets rsqp read. Use fewer of its lines."
    )
