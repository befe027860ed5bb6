"""Which column of a table has each meaning."""

from collections.abc import Mapping

from gpupricer.errors import ChainError
from gpupricer.files.reading.cells.symbols import terms_in_symbols
from gpupricer.files.reading.column_names import NAMES
from gpupricer.files.reading.table import Column, Table, distinct, is_text
from gpupricer.files.reading.vendors import Vendor
from gpupricer.model.payoffs import SHAPES
from gpupricer.model.terms import Exercise
from gpupricer.text.dates import CLOCK_COLUMNS, is_clock_column, parse_moment
from gpupricer.text.names import normalised
from gpupricer.text.numbers import is_blank, parse_number

SPELLINGS = {
    "kind": {name: name for name in SHAPES}
    | dict.fromkeys(("c", "ce", "calls"), "call")
    | dict.fromkeys(("p", "pe", "puts"), "put"),
    "exercise": {name[:length]: name for name in Exercise.NAMES for length in (1, 2, 3, 4, None)},
}


def places_of(table: Table, vendor: Vendor, mapped: Mapping[str, str], *, is_final: bool = True) -> dict[str, int]:
    """The column that has each meaning."""
    names, places = list(map(normalised, table.names)), {}
    for meaning, name in mapped.items():
        if name in table.names or normalised(name) in names:
            places[meaning] = table.names.index(name) if name in table.names else names.index(normalised(name))
        elif is_final:
            raise ChainError(f"it has no column {name!r} to use as {meaning}; it has {', '.join(table.names)[:200]}")
    free = [place for place, name in enumerate(names) if place not in places.values()]
    free = [place for place in free if names[place] not in vendor.ignored.split()]
    for meaning, usual in NAMES.items():
        known = (*vendor.preferred.get(meaning, "").split(), *usual)
        for place in sorted((p for p in free if names[p] in known), key=lambda place: known.index(names[place])):
            if actual := _meaning_by_content(meaning, names[place], table.columns[place]):
                places.setdefault(actual, place)
    # Cells that are no kinds at all, such as "option", give way to any other source.
    if "kind" not in places and "contract" not in places and "kind" in (names[place] for place in free):
        places["kind"] = names.index("kind")
    for meaning in ("expiry", "expiration"):
        if meaning in mapped and meaning in places:
            place = places.pop(meaning)
            places[_meaning_by_content(meaning, "maturity", table.columns[place]) or meaning] = place
    return places


def _meaning_by_content(meaning: str, name: str, column: Column) -> str | None:
    """Some names have several meanings, and only the cells can tell which."""
    if meaning not in ("expiry", "expiration", "symbol", "kind", "exercise", *CLOCK_COLUMNS):
        return meaning
    sample = [text for text in distinct(column[:200])[1] if not is_blank(text)]
    if meaning in CLOCK_COLUMNS:
        return meaning if not sample or is_clock_column(meaning, sample) else None
    if meaning in SPELLINGS:
        is_ours = name == meaning and (meaning != "kind" or not sample)
        return meaning if is_ours or any(text.lower() in SPELLINGS[meaning] for text in sample) else None
    if meaning == "symbol":
        if name == "underlying" and sample and all(parse_number(text) is not None for text in sample):
            return "spot"
        return "contract" if is_text(column) and terms_in_symbols(column[:200]) else meaning
    if name not in ("expiry", "maturity", "exp") or not sample:
        return meaning
    dates = sum(bool(parse_moment(text) or parse_moment(text, day_first=True)) for text in sample)
    return "expiration" if 2 * dates >= len(sample) else "expiry"
