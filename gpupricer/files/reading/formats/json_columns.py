"""A table in JSON that is not a list of records."""

from collections.abc import Collection
from typing import Any, TypeAlias

from gpupricer.files.reading.column_names import meaning_of
from gpupricer.files.reading.table import header_score
from gpupricer.text.names import normalised

Fields: TypeAlias = dict[str, Any]


def from_columns(node: Fields, mapped: Collection[str]) -> tuple[Fields, list[Fields]] | None:
    """Where an object holds a table by its columns, or as names and rows: its other fields, and the records."""
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
    for key, names in lists.items():
        if all(isinstance(name, str) for name in names) and header_score(names, mapped):
            for other, rows in lists.items():
                if all(isinstance(row, list) and len(row) == len(names) for row in rows):
                    rest = {name: value for name, value in node.items() if name not in (key, other)}
                    return rest, [dict(zip(names, row, strict=True)) for row in rows]
    if (strikes := _column_of_strikes(node, mapped)) is None:
        return None
    alike = {key: value for key, value in node.items() if type(value) is type(strikes) and len(value) == len(strikes)}
    if not header_score(list(alike), mapped):
        return None
    places = strikes if isinstance(strikes, dict) else range(len(strikes))
    columns: dict[str, dict[Any, Any]]
    columns = {key: value if isinstance(value, dict) else dict(enumerate(value)) for key, value in alike.items()}
    rest = {key: value for key, value in node.items() if key not in alike}
    return rest, [{key: column.get(place) for key, column in columns.items()} for place in places]


def _column_of_strikes(node: Fields, mapped: Collection[str]) -> list[Any] | Fields | None:
    """Or of contracts. pandas writes a column as a map from each row's label."""
    for key, value in node.items():
        if isinstance(value, list | dict) and (meaning_of(key) in ("strike", "contract") or normalised(key) in mapped):
            cells = value.values() if isinstance(value, dict) else value
            if cells and not any(isinstance(cell, list | dict) for cell in cells):
                return value
    return None
