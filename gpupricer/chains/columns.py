"""The columns of a result, in which a term shows the value that was used."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats
from gpupricer.chains.inputs.by_symbol import BySymbol
from gpupricer.chains.inputs.rows import ChainRows
from gpupricer.chains.inputs.term_sources import CHAIN_TERMS, CURVE_COLUMNS, TermSources
from gpupricer.distinct import Distinct, distinct_rows
from gpupricer.market.dated_lists import as_text
from gpupricer.market.terms import Terms
from gpupricer.model.curves import Curves
from gpupricer.model.terms import LABELS, NUMBERS, PAIRS, SCHEDULES


class Added(NamedTuple):
    """What a run adds to a chain."""

    columns: dict[str, Array]
    overruled: list[str]  # the chain's columns of terms that came from elsewhere

    def arrangement(self, names: Collection[str]) -> tuple[dict[str, str], list[str]]:
        """New names for the input columns that give way, and the order of all. A term's column keeps its place."""
        renamed, added = dict[str, str](), list(self.columns)
        for name in (name for name in (*added, *self.overruled) if name in names):
            renamed[name] = f"input_{name}"
            while renamed[name] in names:
                renamed[name] = f"input_{renamed[name]}"
        in_place = [name for name in added if name in self.overruled]
        order = [name if name in in_place else renamed.get(name, name) for name in names]
        return renamed, [*order, *map(renamed.__getitem__, in_place), *(name for name in added if name not in in_place)]

    def joined_to(self, chain: pd.DataFrame) -> pd.DataFrame:
        names, added = chain.columns.tolist(), pd.DataFrame(self.columns, index=chain.index)
        joined, (renamed, order) = pd.concat([chain, added], axis=1), self.arrangement(names)
        if renamed:
            joined.columns = labels = pd.Index([*(renamed.get(name, name) for name in names), *self.columns])
            if self.overruled:
                return joined.take(labels.get_indexer_for(pd.Index(order).unique()), axis=1)
        return joined


def overruled_by(sources: TermSources, columns: Collection[str]) -> list[str]:
    """The chain's columns for terms that came from elsewhere."""
    names = [name for name in CHAIN_TERMS if name in columns and sources.columns.get(name) != name]
    names += ["expiry"] * (sources.counts_expiry and sources.columns.get("expiry") == "expiry")
    names += [column for name, column in CURVE_COLUMNS.items() if column in columns and name not in sources.shapes]
    return names + ["as_of_time"] * ("as_of" in sources.values and "as_of_time" in columns)


def used_values(names: Iterable[str], rows: ChainRows, terms: Terms) -> dict[str, Array]:
    """Of those that are no lists and were used. A curve shows its value at expiry."""
    found: dict[str, Array] = {}
    for name in names:
        if name in NUMBERS and getattr(terms, name) is not None:
            found[name] = terms.numbers(name)
        elif name in LABELS and getattr(terms, name) is not None:
            labels = np.broadcast_to(np.asarray(getattr(terms, name), dtype=object), terms.count)
            found[name] = pd.Series(labels).astype(str).array
        elif name in CHAIN_TERMS and not hasattr(terms, name):
            found[name] = rows.as_given(name)
    return found


def used_lists(names: Iterable[str], rows: ChainRows) -> dict[str, Array]:
    """Of those that are lists, as text that a chain's cell may hold."""
    found = {}
    for name in (name for name in names if name in SCHEDULES and rows.has(name)):
        if name in PAIRS:
            found[name] = text_column(rows.lists_of(name).map(as_text))
        else:
            times = distinct_rows(np.asarray(getattr(rows.terms, name), dtype=np.float64), 1, rows.count)
            found[name] = text_column(times.map(lambda each: ";".join(map(repr, each[~np.isnan(each)].tolist()))))
    return found


def may_be_curve(name: str, sources: TermSources, chain: pd.DataFrame) -> bool:
    """It does not depend on the cells, so that every partition gets the same columns."""
    if name in sources.columns:
        return not pd.api.types.is_numeric_dtype(chain[sources.columns[name]])
    given = sources.values.get(name)
    return any(
        isinstance(each, Mapping) for each in (given.values.values() if isinstance(given, BySymbol) else [given])
    )


def curve_column(given: Curves | Array, count: int) -> Array:
    """As text; empty where there is no curve."""
    if not isinstance(given, Curves):
        return text_column(Distinct(np.zeros(count, dtype=np.intp), [""]))
    return text_column(distinct_rows(given.points, 2, count).map(curve_as_text))


def curve_as_text(points: Floats) -> str:
    curve = dict(points.tolist())
    return as_text(tuple(curve.items())) if len(curve) > 1 else ""


def text_column(texts: Distinct[str]) -> Array:
    return pd.Series([*texts.values, ""]).array.take(texts.places)
