"""Records in JSON, found by its structure: at any depth, in lists and in maps by kind, expiration or strike."""

import json
import re
from collections.abc import Collection
from functools import lru_cache
from typing import Any

from gpupricer.errors import ChainError
from gpupricer.files.reading.cells.symbols import is_contract_symbol
from gpupricer.files.reading.column_names import meaning_of
from gpupricer.files.reading.formats.json_columns import Fields, from_columns
from gpupricer.files.reading.limits import Allowance
from gpupricer.files.reading.table import Table, table_from_rows
from gpupricer.text.dates import parse_moment
from gpupricer.text.names import normalised

MOST_DEPTH = 32
_TOO_DEEP = f"its JSON is nested more than {MOST_DEPTH} deep; give a list of records"
# What may stand beside the records and hold for them all. There a bid or a volatility is the underlying's own.
_SHARED: dict[str, str] = {"spot": "underlying_price", "symbol": "underlying_symbol"} | {
    name: name for name in ("as_of", "expiration", "expiry", "strike", "kind", "contract")
}
# Further names that say so only there, the best first.
_TIMES = ("t", "ts", "time", "updated", "updatedat", "lastupdated")
_BESIDE = {
    "spot": ("currentprice", "regularmarketprice", "lastprice", "lasttradeprice", "nearprice", "price"),
    "as_of": ("regularmarkettime", *_TIMES[1:], "lasttradedate"),
}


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
    records = (search := _RecordFinder(mapped)).records_in(document, {}, 0) or _plain_records(document)
    names = list({name: None for record in records for name in record})
    # What stands beside the records is repeated in each.
    texts = (value for record in records for value in record.values() if isinstance(value, str))
    Allowance().spend(cells=len(names) * len(records), size=sum(map(len, texts)))
    rows = [["" if record.get(name) is None else str(record[name]) for name in names] for record in records]
    try:
        return table_from_rows([names, *rows], range(len(rows) + 1), 0)._replace(assumptions=tuple(search.assumptions))
    except UnicodeError as error:
        raise ChainError(f"its JSON holds invalid text ({error}); write it again") from None


def _plain_records(document: Any) -> list[Fields]:
    """Where no name is known: a list of records, or the one such list inside an object."""
    if isinstance(document, dict):
        lists = [value for value in document.values() if _is_list_of_objects(value)]
        document = lists[0] if len(lists) == 1 else [document]
    if not isinstance(document, list) or not all(isinstance(record, dict) for record in document):
        raise ChainError("its JSON is not a list of records; give one object for each contract")
    return document


class _RecordFinder:
    def __init__(self, mapped: Collection[str]) -> None:
        self._mapped = mapped
        self.assumptions: dict[str, None] = {}

    def records_in(self, node: Any, shared: Fields, depth: int, *, is_due: bool = False) -> list[Fields]:
        """`shared` has, by meaning, what the objects and the keys on the way here have said."""
        if depth > MOST_DEPTH:
            raise ChainError(_TOO_DEEP)
        if isinstance(node, list):
            return self._in_list(node, shared, depth + 1)
        if not isinstance(node, dict):
            return []
        if not is_due and (columnar := from_columns(node, self._mapped)):
            rest, records = columnar
            node = rest | {"records": records}
        fields, branches = _parted(node, depth)
        if branches and (inner := self._in_branches(branches, self._beside(fields, shared), depth + 1)):
            return inner
        meanings = {_meaning(name, value) for name, value in fields.items()}
        is_quote = meanings & {"bid", "ask", "last", "volatility"} and shared.keys() & {"strike", "contract"}
        is_named = meanings & {"strike", "contract"} or any(normalised(name) in self._mapped for name in fields)
        if not (is_quote or is_named or (is_due and not branches)):
            return []
        return [
            fields | dict(branches) | {_SHARED[name]: each for name, each in shared.items() if name not in meanings}
        ]

    def _in_list(self, items: list[Any], shared: Fields, depth: int) -> list[Fields]:
        """A record without a strike among others is a bad contract, and keeps its place."""
        found = [self.records_in(item, shared, depth) for item in items]
        return [
            record
            for item, records in (zip(items, found, strict=True) if any(found) else ())
            for record in records or self.records_in(item, shared, depth, is_due=True)
        ]

    def _in_branches(self, branches: list[tuple[str, Any]], shared: Fields, depth: int) -> list[Fields]:
        found: list[Fields] = []
        for key, branch in branches:
            records = self.records_in(branch, shared | _told_by(key), depth, is_due=is_contract_symbol(key))
            if records and found and not _told_by(key) and _repeats(records, found):
                self.assumptions[f"{key[:80]!r} is passed over, as it repeats other records"] = None
            else:
                found += records
        return found

    def _beside(self, fields: Fields, shared: Fields) -> Fields:
        """With what these fields say of the records next to them. Above any contract, a price is the underlying's."""
        plain = {name: value for name, value in fields.items() if not isinstance(value, list | dict | bool | None)}
        meanings = ((_meaning(name, value), value) for name, value in plain.items())
        known = shared | {meaning: value for meaning, value in meanings if meaning in _SHARED and meaning != "kind"}
        if known.keys() & {"strike", "contract", "kind"}:
            return known
        present = {normalised(name): name for name in plain}
        for meaning, names in _BESIDE.items():
            for name in (present[name] for name in names if name in present):
                if meaning not in known and (meaning == "spot" or parse_moment(str(plain[name]))):
                    known[meaning] = plain[name]
                    self.assumptions[f"{name!r} beside the records is their {meaning}, unless they have one"] = None
        return known


def _repeats(records: list[Fields], earlier: list[Fields]) -> bool:
    names = list(records[0])
    known = {str([record.get(name) for name in names]) for record in earlier}
    return all(str([record.get(name) for name in names]) in known for record in records)


def _parted(node: Fields, depth: int) -> tuple[Fields, list[tuple[str, Any]]]:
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
        if isinstance(value, list) or deeper or _told_by(key) or from_columns(value, ()):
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
            if "quote" in key.lower():
                inner = {"quote_time" if normalised(name) in _TIMES else name: each for name, each in inner.items()}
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


@lru_cache(maxsize=4096)
def _told_by(key: str) -> Fields:
    """Of a key such as "calls", "putExpDateMap", "2025-04-17:45" or "100.0"."""
    if is_contract_symbol(key):
        return {"contract": key}
    if match := re.match(r"((?i:call|put))(?i:s?)(?![a-z])|([cCpP])[eE]?$", key):
        return {"kind": key if match[2] else match[1].lower()}
    if match := re.match(r"\d{4}-\d\d-\d\d|(?:19|20)\d{6}$|\d{10,}$", key):
        return {"expiration": match[0]}
    return {"strike": key} if re.fullmatch(r"\d+(\.\d+)?", key) else {}
