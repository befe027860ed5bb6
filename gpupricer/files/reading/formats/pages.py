"""A file's cells as they lie, for files with several tables, such as a broker's statement."""

import csv
import io
from collections.abc import Collection
from typing import NamedTuple

from gpupricer.errors import ChainError
from gpupricer.files.reading.formats import is_json, load_tables
from gpupricer.files.reading.formats.delimited import DELIMITERS, refuse_long_lines, split_line
from gpupricer.files.reading.formats.encodings import as_utf8
from gpupricer.files.reading.formats.sources import ZIP, Source, files_in, load_bytes, opened_zip
from gpupricer.files.reading.formats.workbooks import filled_sheets, sheets_in
from gpupricer.files.reading.limits import MOST_WORKBOOK_CELLS, Allowance
from gpupricer.files.reading.table import Row, Table, distinct
from gpupricer.text.names import normalised


class Page(NamedTuple):
    rows: dict[int, Row]  # by line
    delimiter: str = ""


def load_pages(source: Source, names: Collection[str], encoding: str | None) -> list[Page]:
    """One for each worksheet, or file in a zip. `names` are the normalised ones by which a header is known."""
    data = load_bytes(source)
    is_archive = data.startswith(ZIP) and not sheets_in(data)
    members = [member for _, member in files_in(opened_zip(data))] if is_archive else [data]
    return [page for member in members for page in _pages_in(member, names, encoding)]


def page_of(table: Table) -> Page:
    columns = [[texts[place] for place in places] for places, texts in map(distinct, table.columns)]
    return Page(dict(enumerate([*table.titles, table.names, *zip(*columns, strict=True)], 1)), ",")


def _pages_in(data: bytes, names: Collection[str], encoding: str | None) -> list[Page]:
    if sheets := sheets_in(data):
        return [Page(dict(rows), ",") for _, rows in filled_sheets(sheets)]
    if data.startswith(ZIP):
        raise ChainError("it is a zip file within another; unpack the outer one")
    if data.startswith(b"PAR1") or is_json(text := as_utf8(data, encoding)[0]):
        return list(map(page_of, load_tables(io.BytesIO(data), names, encoding)))
    refuse_long_lines(text)
    Allowance(MOST_WORKBOOK_CELLS).spend(cells=sum(map(text.count, (b"\n", *map(str.encode, DELIMITERS)))))
    lines = text.splitlines()

    def known_cells(delimiter: str) -> int:
        rows = (split_line(line, delimiter) for line in lines[:1000])
        return max((sum(normalised(cell) in names for cell in row) for row in rows if len(row) > 1), default=0)

    delimiter = max(DELIMITERS, key=known_cells)
    reader = csv.reader(io.StringIO(text.decode(), newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return [Page(dict((reader.line_num, row) for row in reader), delimiter)]  # noqa: C402
    except csv.Error:  # a stray quote must not swallow the lines after it
        return [Page({number: split_line(line, delimiter) for number, line in enumerate(lines, 1)}, delimiter)]
