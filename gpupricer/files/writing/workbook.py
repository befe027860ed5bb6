"""An Excel workbook. openpyxl makes all of it but the rows, which would take it a cell at a time."""

import io
import re
import zipfile
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from openpyxl.cell import WriteOnlyCell
from openpyxl.utils import get_column_letter

from gpupricer.errors import ChainError
from gpupricer.files.writing.cells import each_distinct, in_blocks, joined, mended, spelt_numbers

_MOST_ROWS, _MOST_COLUMNS, _MOST_LETTERS = 1_048_575, 16_384, 32_767
_NOT_IN_XML = "[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"
_EPOCH = np.datetime64("1899-12-30")
_DATE_FORMATS = ("yyyy-mm-dd", "yyyy-mm-dd hh:mm:ss")


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: Path) -> None:
    for frame in sheets.values():
        if len(frame) > _MOST_ROWS or frame.shape[1] > _MOST_COLUMNS:
            raise ChainError(
                f"a worksheet holds {_MOST_ROWS:,} rows of {_MOST_COLUMNS:,} columns, not {len(frame):,} of "
                f"{frame.shape[1]:,}; write .parquet or .csv"
            )
    empty, date_styles = _empty_workbook(sheets)
    members = {f"xl/worksheets/sheet{place}.xml": frame for place, frame in enumerate(sheets.values(), 1)}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        for name in (name for name in empty.namelist() if name not in members):
            book.writestr(name, empty.read(name))
        for name, frame in members.items():
            before, after = re.split(rb"<sheetData\s*(?:/>|>\s*</sheetData>)", empty.read(name))
            # Some spreadsheets refuse the extension for large members, so only a sheet that may need it gets it.
            is_large = 60 * frame.size + 6 * int(frame.memory_usage(deep=True).sum()) > zipfile.ZIP64_LIMIT
            with book.open(name, "w", force_zip64=is_large) as sheet:
                for piece in _sheet(frame, date_styles, before, after):
                    sheet.write(piece)


def _empty_workbook(sheets: Mapping[str, pd.DataFrame]) -> tuple[zipfile.ZipFile, list[int]]:
    """With the numbers of its styles for a date and for a time. A date in too narrow a column would show as ###."""
    book, saved, styles = openpyxl.Workbook(), io.BytesIO(), []
    for number_format in _DATE_FORMATS:
        cell = WriteOnlyCell(book.active)
        cell.number_format = number_format
        styles.append(cell.style_id)
    book.remove(book.active)
    for title, frame in sheets.items():
        page = book.create_sheet(title)
        page.freeze_panes = "A2"
        page.calculate_dimension = partial(str, f"A1:{get_column_letter(frame.shape[1])}{len(frame) + 1}")
        for place, (name, column) in enumerate(frame.items(), 1):
            width = max(len(str(name)) + 2, 19 if _is_dates(column) else 11)
            page.column_dimensions[get_column_letter(place)].width = width
    book.save(saved)
    return zipfile.ZipFile(saved), styles


def _sheet(frame: pd.DataFrame, date_styles: list[int], before: bytes, after: bytes) -> Iterator[bytes | pa.Buffer]:
    def rows(block: pd.DataFrame, start: int) -> pa.Array:
        numbers = spelt_numbers(np.arange(len(block)) + start + 2)
        cells = [
            joined([f'<c r="{get_column_letter(place)}', numbers, '"', *_contents(column, date_styles), "</c>"])
            for place, (_, column) in enumerate(block.items(), 1)
        ]
        return joined(['<row r="', numbers, '">', *cells, "</row>"], null_as="")

    yield before + b"<sheetData>"
    yield rows(pd.DataFrame([list(map(str, frame.columns))]), -1)[0].as_buffer()
    yield from in_blocks(frame, rows)
    yield b"</sheetData>" + after


def _contents(column: pd.Series, date_styles: list[int]) -> list[pa.Array | str]:
    """The parts of each cell that follow its address. A null among them leaves the cell out."""
    if column.dtype == object:  # which may hold dates, or numbers with gaps
        is_dates = pd.api.types.infer_dtype(column) in ("date", "datetime64")
        column = pd.to_datetime(column, errors="coerce") if is_dates else column.convert_dtypes()
    if _is_dates(column):
        days = (column.to_numpy() - _EPOCH) / np.timedelta64(1, "D")
        styles = spelt_numbers(np.array(date_styles)).take((days != np.floor(days)).astype(np.int8))
        return [' s="', styles, '"><v>', spelt_numbers(days), "</v>"]
    if column.dtype.kind not in "biuf":
        return [each_distinct(column, _as_text)]
    values = column.to_numpy(np.float64, na_value=np.nan)
    texts, opening = spelt_numbers(values), ' t="b"><v>' if column.dtype.kind == "b" else "><v>"
    if not (is_infinite := np.isinf(values)).any():
        return [opening, texts, "</v>"]
    return [pc.if_else(is_infinite, _as_text(texts.fill_null("")), joined([opening, texts, "</v>"]))]


def _as_text(texts: pa.Array) -> pa.Array:
    """Stored as text, it is never evaluated. An empty one is left out."""
    if (longest := pc.max(pc.utf8_length(texts)).as_py() or 0) > _MOST_LETTERS:
        raise ChainError(f"a worksheet's cell holds {_MOST_LETTERS:,} letters, not {longest:,}; write .parquet or .csv")
    escaped = mended(texts, f"[&<>\r]|{_NOT_IN_XML}", _escaped)
    cells = joined([' t="inlineStr"><is><t xml:space="preserve">', escaped, "</t></is>"])
    return pc.if_else(pc.equal(texts, ""), None, cells)


def _escaped(text: str) -> str:
    return escape(re.sub(_NOT_IN_XML, "\ufffd", text), {"\r": "&#13;"})


def _is_dates(column: pd.Series) -> bool:
    """Without a zone, which a spreadsheet cannot hold."""
    return isinstance(column.dtype, np.dtype) and column.dtype.kind == "M"
