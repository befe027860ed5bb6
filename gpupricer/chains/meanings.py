"""Which column of a sheet has each meaning."""

from collections.abc import Mapping

from gpupricer.chains import ChainError
from gpupricer.chains.dates import parse_moment
from gpupricer.chains.layouts import NAMES, Layout, normalised
from gpupricer.chains.numbers import parse_number
from gpupricer.chains.sheet import Column, Sheet, distinct, is_blank, is_text
from gpupricer.chains.symbols import terms_in_symbols
from gpupricer.contracts import Exercise, Kind

# For each fraction: above what it is unusual, and above what it is refused.
FRACTIONS = {"volatility": (3, 10), "rate": (0.5, 1), "dividend_yield": (1, 5)}
LABELS = {
    "kind": {name: name for name in Kind.NAMES}
    | dict.fromkeys(("c", "ce", "calls"), "call")
    | dict.fromkeys(("p", "pe", "puts"), "put"),
    "exercise": {name[:length]: name for name in Exercise.NAMES for length in (1, 2, 3, 4, None)},
}


def places_of(sheet: Sheet, layout: Layout, mapped: Mapping[str, str], *, is_final: bool = True) -> dict[str, int]:
    """The column that has each meaning."""
    names, places = list(map(normalised, sheet.names)), {}
    for meaning, name in mapped.items():
        if name in sheet.names or normalised(name) in names:
            places[meaning] = sheet.names.index(name) if name in sheet.names else names.index(normalised(name))
        elif is_final:
            raise ChainError(f"it has no column {name!r} to use as {meaning}; it has {', '.join(sheet.names)[:200]}")
    free = [place for place, name in enumerate(names) if place not in places.values()]
    free = [place for place in free if names[place] not in layout.ignored.split()]
    for meaning, known in NAMES.items():
        for place in sorted((p for p in free if names[p] in known), key=lambda place: known.index(names[place])):
            if actual := _meaning_by_content(meaning, names[place], sheet.columns[place]):
                places.setdefault(actual, place)
    for meaning in ("expiry", "expiration"):
        if meaning in mapped and meaning in places:
            place = places.pop(meaning)
            places[_meaning_by_content(meaning, "maturity", sheet.columns[place]) or meaning] = place
    return places


def _meaning_by_content(meaning: str, name: str, column: Column) -> str | None:
    """Some names have several meanings, and only the cells can tell which."""
    if meaning not in ("expiry", "expiration", "symbol", "kind", "exercise"):
        return meaning
    sample = [text for text in distinct(column[:200])[1] if not is_blank(text)]
    if meaning in LABELS:
        return meaning if name == meaning or any(text.lower() in LABELS[meaning] for text in sample) else None
    if meaning == "symbol":
        if name == "underlying" and sample and all(parse_number(text) is not None for text in sample):
            return "spot"
        return "contract" if is_text(column) and terms_in_symbols(column[:200]) else meaning
    if name not in ("expiry", "maturity", "exp") or not sample:
        return meaning
    dates = sum(bool(parse_moment(text) or parse_moment(text, day_first=True)) for text in sample)
    return "expiration" if 2 * dates >= len(sample) else "expiry"
