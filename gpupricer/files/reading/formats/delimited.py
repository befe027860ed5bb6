"""Text files: their separator, and where their table starts."""

import csv
import io
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.csv

from gpupricer.errors import ChainError
from gpupricer.files.reading.alignment import aligned
from gpupricer.files.reading.limits import Allowance
from gpupricer.files.reading.table import MOST_TITLE_ROWS, Row, Table, find_header, no_header, table_from_rows

LONGEST_LINE = 1 << 20
DELIMITERS = ",;\t|"


def read_delimited(data: bytes, mapped: Collection[str]) -> Table:
    refuse_long_lines(data)
    opening = data[: 2 * LONGEST_LINE].splitlines(keepends=True)[:MOST_TITLE_ROWS]
    present = [delimiter for delimiter in DELIMITERS if any(delimiter.encode() in line for line in opening)] or [","]
    candidates = {delimiter: [split_line(line, delimiter) for line in opening] for delimiter in present}
    delimiter = max(candidates, key=lambda delimiter: find_header(candidates[delimiter], mapped)[0])
    rows = candidates[delimiter]
    score, header = find_header(rows, mapped)
    if not score:
        raise no_header(rows)
    body = memoryview(data)[sum(map(len, opening[: header + 1])) :]
    breaks = int(np.count_nonzero(np.frombuffer(body, np.uint8) == ord("\n")))
    Allowance().spend(cells=breaks * len(rows[header]))
    table = _read_regular(body, rows[header], delimiter, header + 2)
    if table is None or len(table.lines) < breaks:  # then a quote has swallowed lines
        table = _read_irregular(bytes(body).decode(), rows[header], delimiter, header + 2)
    return table._replace(titles=rows[:header], delimiter=delimiter)


def refuse_long_lines(data: bytes) -> None:
    start = 0
    while len(data) - start > LONGEST_LINE:
        end = max(data.rfind(ending, start, start + LONGEST_LINE) for ending in (b"\n", b"\r"))
        if end < 0:
            line = data.count(b"\n", 0, start) + 1
            raise ChainError(f"line {line} is longer than {LONGEST_LINE:,} bytes; give one contract on each line")
        start = end + 1


def split_line(line: bytes, delimiter: str) -> Row:
    try:
        return next(csv.reader([line.decode(errors="replace")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _read_regular(body: memoryview, names: Row, delimiter: str, first_line: int) -> Table | None:
    """The fast way, for a body in which each line is one row of the header's width."""
    labels = list(map(str, range(len(names))))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=labels, block_size=4 * LONGEST_LINE),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(labels, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    columns = [column.combine_chunks() for column in table.columns]
    return Table(list(names), columns, np.arange(table.num_rows) + first_line)


def _read_irregular(body: str, names: Row, delimiter: str, first_line: int) -> Table:
    texts = list(io.StringIO(body, newline=""))
    rows, lines, damage, start = [], [], {}, 0
    while start < len(texts):
        row, used = _next_row(texts, start, delimiter, len(names))
        rows.append(row)
        lines.append(first_line + start)
        start += used
    is_unfinished = not body.endswith(("\n", "\r"))
    if is_unfinished and rows and len(rows[-1]) < min(len(names), len(rows[-2] if rows[1:] else names)):
        damage[lines[-1]] = f"it is cut off after {len(rows[-1])} of {len(names)} cells; fetch the whole file"
    found = aligned(names, rows, lines)
    table = table_from_rows([found.names, *found.rows], [0, *lines], 0)
    return table._replace(damage=found.damage | damage, assumptions=found.assumptions)


def _next_row(texts: list[str], start: int, delimiter: str, width: int) -> tuple[Row, int]:
    """A row and its number of lines. A quoted cell may span a few, but a stray quote must not swallow other rows."""
    if '"' not in texts[start]:
        return texts[start].rstrip("\r\n").split(delimiter), 1
    reader = csv.reader(texts[start : start + 50], delimiter=delimiter, skipinitialspace=True)
    try:
        row = next(reader)
    except csv.Error:
        row = []
    whole_rows = sum(text.count(delimiter) >= width - 1 for text in texts[start : start + reader.line_num])
    if row and (reader.line_num == 1 or (len(row) == width and whole_rows <= 1)):
        return row, reader.line_num
    return texts[start].rstrip("\r\n").split(delimiter), 1
