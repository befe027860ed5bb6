"""A market as a person sees it: in a terminal, as text, and in a notebook."""

import html
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpupricer.market.carry import TermStructure
from gpupricer.market.state import MarketState
from gpupricer.market.term_structure import listed_term_structure
from gpupricer.market.trading_clock import clock_as_text
from gpupricer.market.words import lines_on, on_given

_MOST_ROWS = 60
# Each column of a term structure, with its heading and its format.
_COLUMNS = {
    "expiration": ("expiration", "{:%Y-%m-%d}"),
    "expiry": ("days", "{:.1f}"),
    "forward": ("forward", "{:.6g}"),
    "rate": ("rate", "{:z.2%}"),
    "dividend_yield": ("yield", "{:z.2%}"),
    "atm_volatility": ("atm", "{:.2%}"),
    "forward_volatility": ("fwd vol", "{:.2%}"),
    "risk_reversal_25": ("rr25", "{:z.2%}"),
    "butterfly_25": ("bf25", "{:z.2%}"),
    "variance_swap": ("var swap", "{:.2%}"),
    "quotes": ("quotes", "{:,.0f}"),
    "inside": ("inside", "{:.1%}"),
}
LEAST_NEEDED = ("rate", "bf25", "var swap", "fwd vol")  # headings, of which the last is the first to give way


class ShownTable(NamedTuple):
    header: list[str]
    rows: list[list[str]]


def table_of(term_structure: pd.DataFrame) -> ShownTable:
    """Without any column that is empty. An expiry is shown in days, and the share inside is never rounded up."""
    frame = term_structure.assign(expiry=365 * term_structure["expiry"])
    frame = frame.assign(inside=np.floor(1000 * frame["inside"]) / 1000) if "inside" in frame else frame
    names = [name for name in _COLUMNS if name in frame and frame[name].notna().any()]
    columns = [["" if pd.isna(cell) else _COLUMNS[name][1].format(cell) for cell in frame[name]] for name in names]
    if "forward" in names:  # with as many places in each row
        places = max(2, 3 - int(np.log10(max(frame["forward"].max(), 1e-9))))
        columns[names.index("forward")] = [f"{forward:.{places}f}" for forward in frame["forward"]]
    return ShownTable([_COLUMNS[name][0] for name in names], list(map(list, zip(*columns, strict=True))))


def title_of(state: MarketState) -> str:
    as_of, whose = state.zoned_as_of, f" of {state.symbol}" if state.symbol else ""
    return f"Market{whose}" if as_of is None else f"Market{whose} at {as_of:%Y-%m-%d %H:%M %Z}"


def terms_of(state: MarketState) -> Iterator[tuple[str, str]]:
    """A line for each, with its name. What the quotes implied has its standard error."""
    carry, estimates = state.carry, state.estimates
    yield "first future" if carry.is_of_futures else "spot", f"{carry.spot:.6g}"
    if not estimates.rate:
        yield "rate", _on_curve(carry.rate)
    if not estimates.dividend_yield and not carry.is_of_futures and carry.dividend_yield.values.any():
        yield "yield", _on_curve(carry.dividend_yield)
    yield from lines_on(estimates)
    for name in ("dividends", "proportional_dividends", "events"):
        implied = {each.when for each in getattr(estimates, name, None) or ()}
        if given := [entry for entry in getattr(carry, name) if entry[0] not in implied]:
            yield f"given {name.replace('_', ' ')}" if implied else name.replace("_", " "), on_given(name, given)
    if isinstance(state.volatility, TermStructure):
        yield "volatility", _on_curve(state.volatility)
    if carry.clock:
        yield "clock", clock_as_text(carry.clock)


def _on_curve(curve: TermStructure) -> str:
    first, last = (f"{value:z.2%}" for value in curve.values[[0, -1]])
    return first if first == last else f"from {first} at {curve.times[0]:.2g} years to {last} at {curve.times[-1]:.2g}"


def heading_of(state: MarketState) -> list[str]:
    terms = list(terms_of(state))
    width = max(len(name) for name, _ in terms)
    return [title_of(state), *(f"  {name:{width}}  {words}" for name, words in terms)]


def as_text(state: MarketState) -> str:
    lines = heading_of(state)
    if state.listed:
        (header, rows), rest = _table_and_rest(state)
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        lines += ["", *("  ".join(map(str.rjust, row, widths)) for row in (header, *rows)), *rest]
    return "\n".join([*lines, *(f"warning: {each}" for each in state.warnings)])


def as_html(state: MarketState) -> str:
    def row(tag: str, cells: list[str], style: str = "") -> str:
        return f"<tr>{''.join(f'<{tag}{style}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

    terms = "".join(row("td", list(each), ' style="text-align: left"') for each in terms_of(state))
    parts, remarks = [f"<p><b>{html.escape(title_of(state))}</b></p><table>{terms}</table>"], list(state.warnings)
    if state.listed:
        (header, rows), rest = _table_and_rest(state)
        parts.append(f"<table><thead>{row('th', header)}</thead>{''.join(row('td', each) for each in rows)}</table>")
        remarks = rest + remarks
    return f"<div>{''.join([*parts, *(f'<p>{html.escape(each)}</p>' for each in remarks)])}</div>"


def _table_and_rest(state: MarketState) -> tuple[ShownTable, list[str]]:
    rest = len(state.listed[_MOST_ROWS:])
    table = table_of(listed_term_structure(state)[:_MOST_ROWS])
    return table, [f"and {rest} more expirations, which term_structure() gives"] * bool(rest)
