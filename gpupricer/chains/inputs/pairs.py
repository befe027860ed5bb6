"""Dividends and events, from the ways in which a chain's user can give them."""

import numbers
import os
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gpupricer.arrays import Array
from gpupricer.chains.inputs.by_symbol import BySymbol
from gpupricer.chains.inputs.list_columns import entries_of, factorized, is_printed_list, printed_entries
from gpupricer.distinct import Distinct
from gpupricer.errors import ChainError
from gpupricer.files.reading.formats import load_tables
from gpupricer.files.reading.table import distinct
from gpupricer.market.dated_lists import TABLE_COLUMNS, DatedList, checked_list, dated_list, is_implied, lists_in_table
from gpupricer.market.listings import symbol_key
from gpupricer.model.terms import ScheduleLike
from gpupricer.text.dates import DateLike

_Listed: TypeAlias = Iterable[tuple[float | DateLike, float | str]] | Mapping[Any, float | str]
PairsLike: TypeAlias = _Listed | Mapping[str, _Listed] | ScheduleLike | pd.DataFrame | os.PathLike[str]


class ForAll(NamedTuple):
    """One list, which every row shares."""

    pairs: DatedList


def parse_pairs(name: str, given: Array) -> ForAll | BySymbol:
    """From pairs, a mapping of dates to numbers, a mapping by symbol of either, a frame or a file."""
    if isinstance(given, ForAll | BySymbol):
        return given
    if isinstance(given, str | os.PathLike):
        try:
            return parse_pairs(name, _read_table(given))
        except ChainError as error:
            raise ChainError(f"the {name} file {given}: {error}") from None
    if isinstance(given, pd.DataFrame):
        given = lists_in_table(name, given)
    checked = partial(checked_list, name, may_imply=name == "events")
    if isinstance(given, Mapping) and given and not any(map(_is_size, given.values())):
        return BySymbol({symbol_key(symbol): checked(each) for symbol, each in given.items()}, ())
    return ForAll(checked(given))


def _is_size(given: object) -> bool:
    return isinstance(given, numbers.Real) or is_implied(given)


def lists_in(given: object) -> list[DatedList]:
    """All those of a keyword that has been parsed."""
    return (
        [given.pairs] if isinstance(given, ForAll) else [*given.values.values()] if isinstance(given, BySymbol) else []
    )


def pairs_in_column(name: str, column: pd.Series) -> Distinct[DatedList]:
    """Cells are lists of pairs, or text such as "0.25:0.5;0.75:0.5". An unreadable one fails only its own row."""

    def pairs_in(cell: Array) -> DatedList:
        try:
            if is_printed_list(cell):
                entries = printed_entries(cell)
                return dated_list(name, zip(entries[::2], entries[1::2], strict=True))
            return dated_list(
                name, [entry.rsplit(":", 1) for entry in entries_of(cell)] if isinstance(cell, str) else cell
            )
        except (TypeError, ValueError):
            return ((np.nan, np.nan),)

    places, cells = factorized(column)
    return Distinct(places % (len(cells) + 1), [*map(pairs_in, cells), ()])


def _read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    table, *others = load_tables(path, {name for names in TABLE_COLUMNS.values() for name in names}, None)
    if others:
        raise ChainError(f"both {table.label!r} and {others[0].label!r} in it look like that table; keep only one")
    cells = (np.array(texts)[index] for index, texts in map(distinct, table.columns))
    frame = pd.DataFrame(dict(zip(table.names, cells, strict=True)))
    return frame[(frame != "").any(axis=1)]
