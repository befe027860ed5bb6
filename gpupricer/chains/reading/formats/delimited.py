"""Text files: their encoding, their separator, and where their table starts."""

import codecs
import csv
import io
import re
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.csv

from gpupricer.chains import ChainError
from gpupricer.chains.reading.table import MOST_TITLE_ROWS, Row, Table, find_header, no_header, table_from_rows

LONGEST_LINE = 1 << 20
_DELIMITERS = ",;\t|"
_DAMAGED_UTF8 = "the text is UTF-8 with stray bytes, which were replaced"
_WINDOWS_TEXT = "the text is not Unicode, and was read as Windows-1252 (--encoding changes it)"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_utf8(data: bytes, encoding: str | None) -> tuple[bytes, tuple[str, ...]]:
    """The text, and what was assumed. By default what is not Unicode is Windows-1252; digits are alike in all."""
    assumptions: tuple[str, ...] = ()
    opening = data[:2000]
    encoding = encoding or next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    for start, name in enumerate(("utf-16-be", "utf-16-le")):
        if encoding is None and opening[start::2].count(0) > len(opening) / 3 and 0 not in opening[1 - start :: 2]:
            encoding = name
    try:
        if encoding is not None or not data.isascii():
            data = data.decode(encoding or "utf-8").encode()
    except LookupError:
        raise ChainError(f"encoding is {encoding!r}; give a name that Python knows, such as 'cp1251'") from None
    except UnicodeError as error:
        if encoding is not None:
            raise ChainError(f"it is not {encoding} text ({error}); name its encoding (--encoding)") from None
        damaged = data.decode(errors="replace")  # UTF-8 with a stray byte still has more good letters than bad
        is_utf8 = len(damaged) - len(damaged.encode("ascii", errors="ignore")) > 2 * damaged.count("\ufffd")
        data = (damaged if is_utf8 else data.decode("cp1252", errors="replace")).encode()
        assumptions = (_DAMAGED_UTF8 if is_utf8 else _WINDOWS_TEXT,)
    if b"\0" in data or len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:2000])) > 20:
        raise ChainError("it is a binary file; give CSV, TSV, gzipped text, Excel, Parquet or JSON")
    return data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a"), assumptions


def read_delimited(data: bytes, mapped: Collection[str]) -> Table:
    _refuse_long_lines(data)
    opening = data[: 2 * LONGEST_LINE].splitlines(keepends=True)[:MOST_TITLE_ROWS]
    present = [delimiter for delimiter in _DELIMITERS if any(delimiter.encode() in line for line in opening)] or [","]
    candidates = {delimiter: [_split_line(line, delimiter) for line in opening] for delimiter in present}
    delimiter = max(candidates, key=lambda delimiter: find_header(candidates[delimiter], mapped)[0])
    rows = candidates[delimiter]
    score, header = find_header(rows, mapped)
    if not score:
        raise no_header(rows)
    body = memoryview(data)[sum(map(len, opening[: header + 1])) :]
    table = _read_regular(body, rows[header], delimiter, header + 2, has_quotes=b'"' in data)
    if table is None:
        table = _read_irregular(bytes(body).decode(), rows[header], delimiter, header + 2)
    return table._replace(titles=rows[:header], delimiter=delimiter)


def _refuse_long_lines(data: bytes) -> None:
    start = 0
    while len(data) - start > LONGEST_LINE:
        end = max(data.rfind(ending, start, start + LONGEST_LINE) for ending in (b"\n", b"\r"))
        if end < 0:
            line = data.count(b"\n", 0, start) + 1
            raise ChainError(f"line {line} is longer than {LONGEST_LINE:,} bytes; give one contract on each line")
        start = end + 1


def _split_line(line: bytes, delimiter: str) -> Row:
    try:
        return next(csv.reader([line.decode(errors="replace")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _read_regular(body: memoryview, names: Row, delimiter: str, first_line: int, *, has_quotes: bool) -> Table | None:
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
    if has_quotes and table.num_rows < np.count_nonzero(np.frombuffer(body, np.uint8) == ord("\n")):
        return None  # a quote has swallowed lines
    columns = [column.combine_chunks() for column in table.columns]
    return Table(list(names), columns, np.arange(table.num_rows) + first_line)


def _read_irregular(body: str, names: Row, delimiter: str, first_line: int) -> Table:
    texts = list(io.StringIO(body, newline=""))
    rows, lines, damage, start = [names], [0], {}, 0
    while start < len(texts):
        row, used = _next_row(texts, start, delimiter, len(names))
        rows.append(row)
        lines.append(first_line + start)
        start += used
    is_unfinished = not body.endswith(("\n", "\r"))
    if is_unfinished and len(rows) > 1 and len(rows[-1]) < min(len(names), len(rows[-2])):
        damage[lines[-1]] = f"it is cut off after {len(rows[-1])} of {len(names)} cells; fetch the whole file"
    table = table_from_rows(rows, lines, 0)
    return table._replace(damage=table.damage | damage)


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
