"""Excel workbooks."""

import io
import warnings
from collections.abc import Collection
from typing import TYPE_CHECKING

from gpupricer.chains import ChainError
from gpupricer.chains.reading.formats.sources import bounded_zip
from gpupricer.chains.reading.table import Table, find_header, no_header, table_from_rows

if TYPE_CHECKING:
    from openpyxl.cell import ReadOnlyCell


def read_excel(data: bytes, mapped: Collection[str]) -> list[Table]:
    """Each worksheet that has a chain's header."""
    import openpyxl

    try:
        bounded_zip(data)  # it may have come out of another zip file, which only knew its packed size
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            pages = [[list(map(_excel_text, row)) for row in page.iter_rows()] for page in book.worksheets]
    except ChainError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise ChainError(f"it is a zip file but no readable workbook ({error}); unpack it, or save it again") from None
    tables = [
        table_from_rows(rows, range(1, len(rows) + 1), header)._replace(label=page.title, is_short=False)
        for page, rows in zip(book.worksheets, pages, strict=True)
        for score, header in [find_header(rows, mapped)]
        if score
    ]
    if not tables:
        raise no_header([row for rows in pages for row in rows])
    return tables


def _excel_text(cell: "ReadOnlyCell") -> str:
    if isinstance(cell.value, int | float) and "%" in (cell.number_format or ""):
        return f"{cell.value * 100:.15g}%"  # as it is shown, which settles whether it is a fraction
    return "" if cell.value is None else str(cell.value)
