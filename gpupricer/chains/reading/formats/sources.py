"""The bytes of a path, a stream or standard input, unpacked and within a limit."""

import gzip
import io
import os
import re
import sys
import zipfile
import zlib
from typing import IO

from gpupricer.chains import ChainError

Source = str | os.PathLike[str] | IO[bytes] | IO[str]
MOST_BYTES, _PIECE = 1 << 30, 1 << 24
TOO_LARGE = f"it holds more than {MOST_BYTES >> 30} GiB, the most that is read whole; split it into several files"


def name_of(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    return str(getattr(source, "name", "the input"))


def load_bytes(source: Source) -> bytes:
    try:
        if not isinstance(source, str | os.PathLike):
            data = _read_bounded(source)
        elif source == "-":
            data = _read_bounded(sys.stdin.buffer)
        else:
            with open(os.path.expanduser(source), "rb") as stream:
                if (size := os.fstat(stream.fileno()).st_size) > MOST_BYTES:
                    raise ChainError(TOO_LARGE)
                data = _read_bounded(stream, max(size, _PIECE))
        return _read_bounded(gzip.GzipFile(fileobj=io.BytesIO(data))) if data.startswith(b"\x1f\x8b") else data
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ChainError(f"its compression is damaged ({error}); fetch the file again") from None
    except OSError as error:
        raise ChainError(f"it cannot be opened ({error.strerror or error}); check the path") from None


def bounded_zip(data: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
        raise ChainError(TOO_LARGE)
    return archive


def files_in_archive(data: bytes) -> list[tuple[str, bytes]] | None:
    """The names and contents in a zip file, or None if it is a workbook."""
    try:
        archive = bounded_zip(data)
        if {"[Content_Types].xml", "mimetype"} & {*archive.namelist()}:
            return None
        names = [name for name in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX)|/$", name)]
        return [(name, archive.read(name)) for name in names]
    except ChainError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise ChainError(f"it is no readable workbook or zip file ({error}); unpack it, or save it again") from None


def _read_bounded(stream: IO[bytes] | IO[str] | gzip.GzipFile, at_once: int = _PIECE) -> bytes:
    pieces, size = [], 0
    while piece := stream.read(at_once):
        pieces.append(piece.encode() if isinstance(piece, str) else piece)
        if (size := size + len(piece)) > MOST_BYTES:
            raise ChainError(TOO_LARGE)
    return b"".join(pieces)
