"""The bytes of a path, a stream or standard input, unpacked and within a limit."""

import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO

from gpupricer.errors import ChainError
from gpupricer.files.reading.limits import Allowance

Source = str | os.PathLike[str] | IO[bytes] | IO[str]
ZIP = b"PK\x03\x04"
_PIECE = 1 << 24
_DAMAGED = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError, OverflowError)


def name_of(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    return str(getattr(source, "name", "the input"))


def load_bytes(source: Source) -> bytes:
    try:
        if not isinstance(source, str | os.PathLike):
            return _unpacked(_read_bounded(source))
        if source == "-":
            return _unpacked(_read_bounded(sys.stdin.buffer))
        with open(os.path.expanduser(source), "rb") as stream:
            Allowance().spend(size=(size := os.fstat(stream.fileno()).st_size))
            return _unpacked(_read_bounded(stream, max(size, _PIECE)))
    except OSError as error:
        raise ChainError(f"it cannot be opened ({error.strerror or error}); check the path") from None


def opened_zip(data: bytes) -> zipfile.ZipFile:
    """No member is ever read beyond the size that it states here."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except _DAMAGED as error:
        raise _unreadable_zip(error) from None
    Allowance().spend(size=sum(member.file_size for member in archive.infolist()))
    return archive


def files_in(archive: zipfile.ZipFile) -> Iterator[tuple[str, bytes]]:
    """Their names and contents, without folders and hidden files."""
    for member in archive.infolist():
        if not re.search(r"(^|/)(\.|__MACOSX)|/$", member.filename):
            try:
                with archive.open(member) as stream:
                    data = _read_bounded(stream)
            except _DAMAGED as error:
                raise _unreadable_zip(error) from None
            yield member.filename, _unpacked(data)


def _unreadable_zip(error: Exception) -> ChainError:
    return ChainError(f"it is no readable workbook or zip file ({error}); unpack it, or save it again")


def _unpacked(data: bytes) -> bytes:
    try:
        return _read_bounded(gzip.GzipFile(fileobj=io.BytesIO(data))) if data.startswith(b"\x1f\x8b") else data
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ChainError(f"its compression is damaged ({error}); fetch the file again") from None


def _read_bounded(stream: IO[bytes] | IO[str] | gzip.GzipFile, at_once: int = _PIECE) -> bytes:
    pieces, allowance = [], Allowance()
    while piece := stream.read(at_once):
        pieces.append(piece.encode() if isinstance(piece, str) else piece)
        allowance.spend(size=len(piece))
    return b"".join(pieces)
