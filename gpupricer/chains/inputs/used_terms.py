"""The columns of a result, in which a term shows the value that was used."""

from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from gpupricer.arrays import Array
from gpupricer.batch.at_expiry import values_at_expiry
from gpupricer.chains.inputs.rows import Rows, as_floats
from gpupricer.chains.inputs.term_sources import CHAIN_TERMS, TermSources
from gpupricer.model.curves import Curves
from gpupricer.model.terms import LABELS, NUMBERS, SCHEDULES


def overruled(sources: TermSources, columns: Collection[str]) -> list[str]:
    """The chain's columns for terms that came from elsewhere."""
    names = [name for name in CHAIN_TERMS if name in columns and sources.columns.get(name) != name]
    names += ["expiry"] * (sources.counts_expiry and sources.columns.get("expiry") == "expiry")
    return names + ["as_of_time"] * ("as_of" in sources.values and "as_of_time" in columns)


def used_values(name: str, rows: Rows) -> Array:
    """None if a column cannot show them, or the term was not used. A curve shows its value at expiry."""
    given = rows.terms.get(name)
    if isinstance(given, Curves):
        return values_at_expiry(name, {name: given, "expiry": as_floats(rows.terms["expiry"], rows.count)})
    if name in NUMBERS and given is not None:
        return as_floats(given, rows.count)
    if name in LABELS and given is not None:
        return pd.Series(np.broadcast_to(np.asarray(given, dtype=object), rows.count)).astype(str).array
    return None if name in (*NUMBERS, *SCHEDULES, "as_of_time") else rows.as_given(name)


def arranged(
    names: Collection[str], added: Iterable[str], replaced: Collection[str]
) -> tuple[dict[str, str], list[str]]:
    """New names for the input columns that give way, and the order of all. A term's new column takes its old place."""
    renamed, added = {}, list(added)
    for name in (name for name in (*added, *replaced) if name in names):
        renamed[name] = f"input_{name}"
        while renamed[name] in names:
            renamed[name] = f"input_{renamed[name]}"
    in_place = [name for name in added if name in replaced]
    order = [name if name in in_place else renamed.get(name, name) for name in names]
    return renamed, [*order, *map(renamed.__getitem__, in_place), *(name for name in added if name not in in_place)]
