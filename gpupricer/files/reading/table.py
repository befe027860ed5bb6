"""A file's table, before any of its cells has been given a meaning."""

import unicodedata
from collections.abc import Collection, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from gpupricer.arrays import Ints
from gpupricer.errors import ChainError
from gpupricer.files.reading.column_names import meaning_on_either_side
from gpupricer.files.reading.limits import Allowance
from gpupricer.text.names import normalised

Column: TypeAlias = pa.Array
Row: TypeAlias = Sequence[str]
MOST_TITLE_ROWS = 100


class NoChain(ChainError):
    """Nothing in it is damaged, but it has no header, no strikes or no rows."""


class Table(NamedTuple):
    names: list[str]
    columns: list[Column]
    lines: Ints  # where each row is in the file
    titles: Sequence[Row] = ()
    damage: dict[int, str] = {}  # by line: why its cells cannot be trusted  # noqa: RUF012
    delimiter: str = ""
    assumptions: tuple[str, ...] = ()
    is_typed: bool = False  # its columns have their own types, and every row is a contract
    label: str = ""  # the name of its worksheet, or of its file in an archive


def with_passed_over(tables: list[Table], labels: Sequence[str]) -> list[Table]:
    """Notes the other sheets, or files in a zip, which may be chains under names that are not known."""
    notes = [f"passed over, as no chain is found there: {', '.join(labels)[:200]}"] * bool(labels)
    return [table._replace(assumptions=(*table.assumptions, *notes)) for table in tables]


def header_score(row: Row, mapped: Collection[str]) -> int:
    """How many meanings a row names, if it can be a chain's header, and otherwise 0."""
    meanings = {meaning_on_either_side(cell) for cell in row if len(cell) < 100} - {None}
    known = len(meanings) + sum(normalised(cell) in mapped for cell in row)
    has_key = bool(meanings & {"strike", "contract", "symbol"}) or known > len(meanings)
    return known if known >= 3 or (known == 2 and has_key) else 0


def find_header(rows: Sequence[Row], mapped: Collection[str]) -> tuple[int, int]:
    """The score and index of the first of the best headers among the opening rows."""
    scores = [header_score(row, mapped) for row in rows[:MOST_TITLE_ROWS]]
    return max(scores, default=0), int(np.argmax(scores or [0]))


def no_header(rows: Sequence[Row]) -> NoChain:
    first = next((row for row in rows if any(cell.strip() for cell in row)), None)
    if first is None:
        return NoChain("it is empty; give a file with a header and a row for each contract")
    return NoChain(
        f"no line names the columns of a chain, such as strike and kind (the first is {', '.join(first)[:120]!r}); "
        "add a header, or say what its names mean with columns={'strike': 'K'} (--column strike=K)"
    )


def table_from_rows(rows: Sequence[Row], lines: Sequence[int], header: int) -> Table:
    """Short rows are filled with blanks, and long ones cut."""
    names, body = list(rows[header]), rows[header + 1 :]
    Allowance().spend(cells=len(names) * len(body))
    columns = [pa.array([row[k] if k < len(row) else "" for row in body], pa.string()) for k in range(len(names))]
    return Table(names, columns, np.array(lines[header + 1 :], dtype=np.int64), rows[:header])


def as_shown(value: object, is_percent: bool) -> str:
    """A worksheet's cell as text. A percent sign settles that the number is a fraction."""
    if is_percent and isinstance(value, int | float):
        return f"{value * 100:.15g}%"
    return "" if value is None else str(value).removesuffix(".0" if isinstance(value, float) else "")


def distinct(column: Column) -> tuple[Ints, list[str]]:
    """Each row's index into the column's distinct values, as stripped and normalised text; a null is ""."""
    if pa.types.is_nested(column.type) or pa.types.is_null(column.type):
        column = pa.array([None if cell is None else str(cell) for cell in column.to_pylist()], pa.string())
    encoded = column.dictionary_encode()
    texts = [
        "" if value is None else unicodedata.normalize("NFKC", str(value)).strip()
        for value in encoded.dictionary.to_pylist()
    ]
    return encoded.indices.cast(pa.int64()).fill_null(len(texts)).to_numpy(), [*texts, ""]


def is_text(column: Column) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))
