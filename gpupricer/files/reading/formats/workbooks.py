"""Workbooks: .xlsx, .xls and .ods.

A cell shown as 25% holds 0.25, and only its format says so under a name such as "IV (%)". So the readers here are
those that give formats, which the faster python-calamine does not.
"""

import io
import warnings
from collections.abc import Collection, Iterable, Iterator
from typing import TYPE_CHECKING, TypeAlias

from gpupricer.errors import ChainError
from gpupricer.files.reading.formats.open_document import open_document_sheets
from gpupricer.files.reading.formats.sources import ZIP, opened_zip
from gpupricer.files.reading.limits import MOST_WORKBOOK_CELLS, Allowance
from gpupricer.files.reading.table import Table, as_shown, find_header, no_header, table_from_rows, with_passed_over

if TYPE_CHECKING:
    from xlrd.compdoc import CompDoc

# Each one's name, and its rows with their numbers.
Sheets: TypeAlias = Iterator[tuple[str, Iterable[tuple[int, list[str]]]]]
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_STREAM = 2  # the type of such an entry in that container
_LEAST_ROW = 16  # in cells: what a row costs, even if it is blank


def sheets_in(data: bytes) -> Sheets | None:
    """None if it is no workbook. Nothing is parsed until they are asked for."""
    if data.startswith(_OLD_EXCEL):
        return _old_excel_sheets(data)
    if not data.startswith(ZIP):
        return None
    archive = opened_zip(data)
    if "[Content_Types].xml" in archive.namelist():
        return _excel_sheets(data)
    return open_document_sheets(archive) if {"mimetype", "content.xml"} <= {*archive.namelist()} else None


def filled_sheets(sheets: Sheets) -> list[tuple[str, dict[int, list[str]]]]:
    """Each one's name, and by their numbers the rows that are not blank."""
    allowance = Allowance(MOST_WORKBOOK_CELLS)
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            return [(label, _filled(rows, allowance)) for label, rows in sheets]
    except (ChainError, MemoryError):
        raise
    except Exception as error:  # the libraries let through whatever their XML, zip and binary readers raise
        raise ChainError(f"it is no readable workbook ({error}); save it again as .xlsx, without a password") from None


def read_workbook(sheets: Sheets, mapped: Collection[str]) -> list[Table]:
    """Each worksheet that has a chain's header."""
    tables, pages = [], filled_sheets(sheets)
    for label, page in pages:
        rows = list(page.values())
        score, header = find_header(rows, mapped)
        if score:
            rows[header] += [""] * (max(map(len, rows[header:])) - len(rows[header]))  # columns without a name
            tables.append(table_from_rows(rows, list(page), header)._replace(label=label))
    if not tables:
        raise no_header([row for _, page in pages for row in page.values()])
    labels = {table.label for table in tables}
    return with_passed_over(tables, [label for label, page in pages if page and label not in labels])


def _filled(rows: Iterable[tuple[int, list[str]]], allowance: Allowance) -> dict[int, list[str]]:
    found = {}
    for line, row in rows:
        allowance.spend(cells=max(len(row), _LEAST_ROW), size=sum(map(len, row)))
        if any(row):
            found[line] = row[: max(place for place, cell in enumerate(row, 1) if cell)]
    return found


def _excel_sheets(data: bytes) -> Sheets:
    import openpyxl

    for page in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
        page.reset_dimensions()  # some programs state too few rows, which would be lost, and some millions too many
        rows = ([as_shown(cell.value, "%" in (cell.number_format or "")) for cell in row] for row in page.iter_rows())
        yield page.title, enumerate(rows, 1)


def _refuse_loops(container: "CompDoc") -> None:
    """A small stream is a list of sectors, which xlrd would follow for ever if it led back to itself."""
    links = container.SSAT
    for entry in (each for each in container.dirlist if 0 < each.tot_size < container.min_size_std_stream):
        sector, seen = entry.first_SID, set()
        while entry.etype == _STREAM and 0 <= sector < len(links):
            if sector in seen:
                raise ValueError("its sectors form a loop")
            seen.add(sector)
            sector = links[sector]


def _old_excel_sheets(data: bytes) -> Sheets:
    import xlrd.compdoc

    def text(cell: xlrd.sheet.Cell) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return str(moment if cell.value >= 1 else moment.time())
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        number_format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        return as_shown(value, "%" in (getattr(number_format, "format_str", None) or ""))

    _refuse_loops(xlrd.compdoc.CompDoc(data, logfile=io.StringIO()))
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), formatting_info=True, ragged_rows=True)
    for page in book.sheets():
        yield page.name, enumerate((list(map(text, row)) for row in page.get_rows()), 1)
