"""A header that has one name more than the rows have cells."""

from gpupricer.chains import ChainError
from gpupricer.chains.reading.cells.dates import parse_moment
from gpupricer.chains.reading.cells.numbers import parse_number
from gpupricer.chains.reading.column_meanings import SPELLINGS
from gpupricer.chains.reading.column_names import meaning_of, normalised
from gpupricer.chains.reading.table import Table, distinct, is_blank
from gpupricer.chains.reading.vendors import Vendor

_AMOUNTS = ("spot", "strike", "bid", "ask", "last")


def aligned(table: Table, vendor: Vendor) -> Table:
    """The rows lack the last cell, unless cells then stand under names that they cannot have."""
    if not table.is_short:
        return table
    count = len(table.names)
    samples = [[text for text in distinct(column[:50])[1] if not is_blank(text)] for column in table.columns[:-1]]
    readings = [[*table.names[:gap], *table.names[gap + 1 :]] for gap in range(count)]
    faults = [sum(map(_is_foreign, names, samples)) for names in readings]
    if faults[-1] == min(faults):
        return table
    gaps = [gap for gap in range(count) if faults[gap] == min(faults)]
    gaps = [gap for gap in gaps if meaning_of(table.names[gap]) not in ("strike", "kind")] or gaps
    gaps = [gap for gap in gaps if normalised(table.names[gap]) in vendor.may_lack.split()] or gaps
    if len({tuple(map(meaning_of, readings[gap])) for gap in gaps}) > 1:
        raise ChainError(
            f"its header has {count} names and its rows have {count - 1} cells, which do not show the one that is "
            "missing; remove that name from the header"
        )
    note = f"the header has {count} names and the rows {count - 1} cells, so {table.names[gaps[-1]]!r} is passed over"
    return table._replace(names=readings[gaps[-1]], columns=table.columns[:-1], assumptions=(*table.assumptions, note))


def _is_foreign(name: str, cells: list[str]) -> bool:
    """Whether none of the cells can be what the name means."""

    def fits(cell: str) -> bool:
        if meaning == "kind":
            return cell.lower() in SPELLINGS["kind"]
        if meaning in ("expiration", "as_of"):
            return bool(parse_moment(cell) or parse_moment(cell, day_first=True)) or normalised(name) in (
                "maturity",
                "exp",
            )
        is_number = any(parse_number(cell, decimal) is not None for decimal in ".,")
        return is_number and not (meaning in _AMOUNTS and cell.endswith("%"))

    meaning = meaning_of(name)
    return (
        bool(cells)
        and meaning in (*_AMOUNTS, "kind", "expiration", "as_of", "volatility")
        and not any(map(fits, cells))
    )
