"""Opens a file in whichever format it has, going by its content."""

import gzip
import io
import json
import os
import sys
import warnings
import zipfile
import zlib
from collections.abc import Collection
from typing import IO, Any

import numpy as np
import pyarrow as pa

from gpupricer.chains import ChainError
from gpupricer.chains.delimited import as_utf8, read_delimited
from gpupricer.chains.sheet import Sheet, find_header, no_header, sheet_from_rows

Source = str | os.PathLike[str] | IO[Any]
MOST_BYTES, _PIECE = 1 << 30, 1 << 24
_TOO_LARGE = f"it holds more than {MOST_BYTES >> 30} GiB, the most that is read whole; split it into several files"


def name_of(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    return str(getattr(source, "name", "the input"))


def load_sheet(source: Source, mapped: Collection[str], encoding: str | None) -> Sheet:
    """`mapped` holds the normalised column names that the user has explained."""
    data = _load_bytes(source)
    if data.startswith(b"PAR1"):
        return _read_parquet(data)
    if data.startswith(b"PK\x03\x04"):
        return _read_excel(data, mapped)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ChainError("it is in Excel's old .xls format; save it as .xlsx or CSV")
    data, assumptions = as_utf8(data, encoding)
    opening = b"".join(data[:200].split())
    sheet = _read_json(data) if opening.startswith((b"{", b"[{", b"[]")) else read_delimited(data, mapped)
    return sheet._replace(assumptions=assumptions)


def _load_bytes(source: Source) -> bytes:
    try:
        if not isinstance(source, str | os.PathLike):
            data = _read_bounded(source)
        elif source == "-":
            data = _read_bounded(sys.stdin.buffer)
        else:
            with open(os.path.expanduser(source), "rb") as stream:
                if (size := os.fstat(stream.fileno()).st_size) > MOST_BYTES:
                    raise ChainError(_TOO_LARGE)
                data = _read_bounded(stream, max(size, _PIECE))
        return _read_bounded(gzip.GzipFile(fileobj=io.BytesIO(data))) if data.startswith(b"\x1f\x8b") else data
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ChainError(f"its compression is damaged ({error}); fetch the file again") from None
    except OSError as error:
        raise ChainError(f"it cannot be opened ({error.strerror or error}); check the path") from None


def _read_bounded(stream: Any, at_once: int = _PIECE) -> bytes:
    pieces, size = [], 0
    while piece := stream.read(at_once):
        pieces.append(piece.encode() if isinstance(piece, str) else piece)
        if (size := size + len(piece)) > MOST_BYTES:
            raise ChainError(_TOO_LARGE)
    return b"".join(pieces)


def _read_parquet(data: bytes) -> Sheet:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        if file.metadata.num_rows * file.metadata.num_columns * 8 > 2 * MOST_BYTES:
            raise ChainError(_TOO_LARGE)
        table = file.read()
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise ChainError(f"it is a damaged Parquet file ({error}); write or fetch it again") from None
    return sheet_from_table(table)


def sheet_from_table(table: pa.Table) -> Sheet:
    names = [name for name in table.column_names if not name.startswith("__index_level_")]
    columns = [table[name].combine_chunks() for name in names]
    columns = [column.dictionary_decode() if pa.types.is_dictionary(column.type) else column for column in columns]
    return Sheet(names, columns, np.arange(1, table.num_rows + 1), is_typed=True)


def _read_excel(data: bytes, mapped: Collection[str]) -> Sheet:
    """The first worksheet that has a chain's header."""
    import openpyxl

    try:
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MOST_BYTES:
            raise ChainError(_TOO_LARGE)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            pages = [[list(map(_excel_text, row)) for row in page.iter_rows()] for page in book.worksheets]
    except ChainError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise ChainError(f"it is a zip file but no readable workbook ({error}); unpack it, or save it again") from None
    for rows in pages:
        score, header = find_header(rows, mapped)
        if score:
            return sheet_from_rows(rows, range(1, len(rows) + 1), header)
    raise no_header([row for rows in pages for row in rows])


def _excel_text(cell: Any) -> str:
    if isinstance(cell.value, int | float) and "%" in (cell.number_format or ""):
        return f"{cell.value * 100:.15g}%"  # as it is shown, which settles whether it is a fraction
    return "" if cell.value is None else str(cell.value)


def _read_json(data: bytes) -> Sheet:
    """A list of records, the one such list inside an object, or a record on each line."""
    try:
        try:
            records = json.loads(data)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            records = [json.loads(line) for line in data.splitlines() if line.strip()]
    except (ValueError, RecursionError) as error:
        raise ChainError(f"it is not valid JSON ({error}); give a list of records") from None
    if isinstance(records, dict):
        lists = [value for value in records.values() if isinstance(value, list) and value and type(value[0]) is dict]
        records = lists[0] if len(lists) == 1 else [records]
    if not all(isinstance(record, dict) for record in records):
        raise ChainError("its JSON is not a list of records; give one object for each contract")
    names = list({name: None for record in records for name in record})
    rows = [["" if record.get(name) is None else str(record[name]) for name in names] for record in records]
    try:
        return sheet_from_rows([names, *rows], range(len(rows) + 1), 0)
    except UnicodeError as error:
        raise ChainError(f"its JSON holds invalid text ({error}); write it again") from None
