"""Records in JSON, found by its structure: at any depth, in lists and in maps by kind, expiration or strike."""

import json
import re
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import Any, TypeAlias

from gpupricer.chains import ChainError
from gpupricer.chains.reading.cells.symbols import is_contract_symbol
from gpupricer.chains.reading.column_names import meaning_of, normalised
from gpupricer.chains.reading.limits import Allowance
from gpupricer.chains.reading.table import Table, header_score, table_from_rows

MOST_DEPTH = 32
_TOO_DEEP = f"its JSON is nested more than {MOST_DEPTH} deep; give a list of records"
_Fields: TypeAlias = dict[str, Any]
# What may stand beside the records and hold for them all. There a bid or a volatility is the underlying's own.
_SHARED = {"spot": "underlying_price", "symbol": "underlying_symbol"} | {
    name: name for name in ("as_of", "expiration", "strike", "kind", "contract")
}
_BESIDE = {"currentprice": "spot", "regularmarketprice": "spot", "regularmarkettime": "as_of"}


def read_json(data: bytes, mapped: Collection[str]) -> Table:
    """One document, or one on each line."""
    try:
        try:
            document = json.loads(data)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in data.splitlines() if line.strip()]
    except RecursionError:
        raise ChainError(_TOO_DEEP) from None
    except ValueError as error:
        raise ChainError(f"it is not valid JSON ({error}); give a list of records") from None
    records = list(_records_in(document, {}, mapped, 0)) or _plain_records(document)
    names = list({name: None for record in records for name in record})
    # What stands beside the records is repeated in each.
    texts = (value for record in records for value in record.values() if isinstance(value, str))
    Allowance().spend(cells=len(names) * len(records), size=sum(map(len, texts)))
    rows = [["" if record.get(name) is None else str(record[name]) for name in names] for record in records]
    try:
        return table_from_rows([names, *rows], range(len(rows) + 1), 0)
    except UnicodeError as error:
        raise ChainError(f"its JSON holds invalid text ({error}); write it again") from None


def _plain_records(document: Any) -> list[_Fields]:
    """Where no name is known: a list of records, or the one such list inside an object."""
    if isinstance(document, dict):
        lists = [value for value in document.values() if _is_list_of_objects(value)]
        document = lists[0] if len(lists) == 1 else [document]
    if not isinstance(document, list) or not all(isinstance(record, dict) for record in document):
        raise ChainError("its JSON is not a list of records; give one object for each contract")
    return document


def _records_in(
    node: Any, shared: _Fields, mapped: Collection[str], depth: int, *, is_due: bool = False
) -> Iterator[_Fields]:
    """`shared` has, by meaning, what the objects and the keys on the way here have said."""
    if depth > MOST_DEPTH:
        raise ChainError(_TOO_DEEP)
    if isinstance(node, list):
        found = [list(_records_in(each, shared, mapped, depth + 1)) for each in node]
        for each, records in zip(node, found, strict=True) if any(found) else ():
            # A record without a strike among others is a bad contract, and keeps its place.
            yield from records or _records_in(each, shared, mapped, depth + 1, is_due=True)
        return
    if not isinstance(node, dict):
        return
    if not is_due and (columnar := _from_columns(node, mapped)):
        rest, records = columnar
        node = rest | {"records": records}
    fields, branches = _parted(node, depth)
    inner: list[_Fields] = []
    if branches:
        beside = shared | {meaning: value for name, value in fields.items() if (meaning := _shared_as(name, value))}
        for key, branch in branches:
            inner += _records_in(branch, beside | _told_by(key), mapped, depth + 1, is_due=is_contract_symbol(key))
    if inner:
        yield from inner
        return
    meanings = {_meaning(name, value) for name, value in fields.items()}
    is_quote = meanings & {"bid", "ask", "last", "volatility"} and shared.keys() & {"strike", "contract"}
    if (
        is_quote
        or meanings & {"strike", "contract"}
        or any(normalised(name) in mapped for name in fields)
        or (is_due and not branches)
    ):
        yield fields | dict(branches) | {_SHARED[name]: value for name, value in shared.items() if name not in meanings}


def _from_columns(node: _Fields, mapped: Collection[str]) -> tuple[_Fields, list[_Fields]] | None:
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


def _column_of_strikes(node: _Fields, mapped: Collection[str]) -> list[Any] | _Fields | None:
    """Or of contracts. pandas writes a column as a map from each row's label."""
    for key, value in node.items():
        if isinstance(value, list | dict) and (meaning_of(key) in ("strike", "contract") or normalised(key) in mapped):
            cells = value.values() if isinstance(value, dict) else value
            if cells and not any(isinstance(cell, list | dict) for cell in cells):
                return value
    return None


def _parted(node: _Fields, depth: int) -> tuple[_Fields, list[tuple[str, Any]]]:
    """An object's own fields, with those of the plain objects in it; and what may hold records."""
    if depth > MOST_DEPTH:
        raise ChainError(_TOO_DEEP)
    fields = {
        key: value for key, value in node.items() if not isinstance(value, dict) and not _is_list_of_objects(value)
    }
    branches = []
    # A quote's time and prices keep their plain names, ahead of those of a trade or a bar.
    for key in sorted((key for key in node if key not in fields), key=lambda key: "quote" not in key.lower()):
        value = node[key]
        inner, deeper = _parted(value, depth + 1) if isinstance(value, dict) else ({}, [])
        if isinstance(value, list) or deeper or _told_by(key) or _from_columns(value, ()):
            branches.append((key, value))
        elif meaning_of(key) in (
            "dividends",
            "events",
            "proportional_dividends",
            "rate",
            "dividend_yield",
            "volatility",
        ):
            fields[key] = value
        else:
            is_foreign = normalised(key).startswith("underlying")
            prefix = "underlying" if is_foreign else key
            fields |= {
                f"{prefix}_{name}" if is_foreign or name in fields else name: each for name, each in inner.items()
            }
    return fields, branches


def _is_list_of_objects(value: object) -> bool:
    return isinstance(value, list) and any(isinstance(each, dict) for each in value)


def _meaning(name: str, value: object) -> str | None:
    meaning = meaning_of(name) if name != "s" else None  # a status or a size, which must not hide the spot
    if meaning in ("symbol", "contract"):
        is_contract = isinstance(value, str) and is_contract_symbol(value)
        return "contract" if is_contract else "symbol" if meaning == "symbol" else None
    return meaning


def _shared_as(name: str, value: object) -> str | None:
    meaning = _BESIDE.get(normalised(name)) or _meaning(name, value)
    return meaning if meaning in _SHARED and meaning != "kind" and not isinstance(value, list | dict | None) else None


@lru_cache(maxsize=4096)
def _told_by(key: str) -> _Fields:
    """Of a key such as "calls", "putExpDateMap", "2025-04-17:45" or "100.0"."""
    if is_contract_symbol(key):
        return {"contract": key}
    if match := re.match(r"((?i:call|put))(?i:s?)(?![a-z])|([cCpP])[eE]?$", key):
        return {"kind": "call" if (match[1] or match[2])[0] in "cC" else "put"}
    if match := re.match(r"\d{4}-\d\d-\d\d|(?:19|20)\d{6}$|\d{10,}$", key):
        return {"expiration": match[0]}
    return {"strike": key} if re.fullmatch(r"\d+(\.\d+)?", key) else {}
