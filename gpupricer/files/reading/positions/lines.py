"""What each line of a broker's file holds: an option, a stock, a future, something else, or no position at all."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from gpupricer.files.reading.positions.descriptions import Described, date_in, described, is_ticker, kind_in
from gpupricer.files.reading.positions.sections import StatementLine
from gpupricer.text.dates import parse_moment
from gpupricer.text.numbers import is_blank, parse_number

USUAL_MULTIPLIER = 100.0
_TOTAL = re.compile(r"(?i)((sub|grand|account|portfolio)[ -]?)?totals?(:|$| \(| of | for | in )|.* totals?$")
_CASH = re.compile(r"(?i)^cash\b|\bcash (&|and) |money market|\bsweep\b|^core account|^pending activity|^forex")
_ASSETS = {
    "option": r"opt|fop|\b(call|put)\b",
    "future": r"\bfut",
    "stock": r"stock|\bstk\b|equit|\betfs?\b|\badrs?\b|shares",
    "bond": r"bond|fixed income|\bbills?\b|treasur|\bnotes?\b|\bcds?\b",
    "fund": r"fund",
    "warrant": r"\bwar",
    "crypto": r"crypto",
}
_BY_SYMBOL = {"future": r"/[A-Z0-9]+", "fund": r"[A-Z]{4}X", "bond": r"\d{3}[A-Z0-9]{5}\d|[A-Z]{2}[A-Z0-9]{9}\d"}
_ADJUSTED = "it is an adjusted contract, whose deliverable is not known; value it apart"
_MATCH = 0.02  # the share by which a value may differ from its quantity times its mark, which is rounded


class Spelling(NamedTuple):
    day_first: bool
    decimal: str

    def number(self, text: str) -> float:
        found = parse_number(re.sub(r"^C(?=\d)", "", text), self.decimal)  # Interactive Brokers marks a close so
        return math.nan if found is None else found


def positions_in(lines: Sequence[StatementLine], spelling: Spelling) -> Iterator[dict[str, Any]]:
    heading = None  # some brokers name an underlying once, above its positions
    for line in lines:
        cells = {name: "" if is_blank(text) else text for name, text in line.cells.items()}
        option = _option_in(cells, spelling)
        if not option.kind and _is_no_position(cells, line):
            continue
        if not option.kind and not re.search(r"\d", cells["quantity"]):
            is_named = is_ticker(cells["symbol"])
            heading = cells["symbol"] if is_named and not cells["quantity"] else None
            if not is_named or not (cells["quantity"] or (cells["mark"] and cells["value"])):
                continue  # and otherwise it is a position whose quantity cannot be read
        if cells["detail"].lower() != "lot":  # a part of the position above
            found = _position(cells, option, heading, spelling)
            error = found["read_error"] and f"line {line.number}: {found['read_error']}"
            yield {**line.others, **found, "read_error": error}


def _is_no_position(cells: Mapping[str, str], line: StatementLine) -> bool:
    symbol, description = cells["symbol"], cells["description"]
    if _TOTAL.match(symbol or description or next(iter(line.others.values()), "")) or (
        symbol and symbol == cells["currency"]
    ):
        return True
    is_amount = re.search("[$€£]", cells["quantity"]) or (line.is_label and cells["quantity"])
    if is_amount and " " in symbol and not is_ticker(symbol):
        return True
    # CASH is also a ticker, and Cash a kind of account.
    name = description if re.search("[A-Za-z]", description) else symbol
    is_cash_by_type = cells["asset"] != cells["kind"] and _CASH.search(cells["asset"])
    return bool(
        _CASH.search(name) or is_cash_by_type or (_CASH.search(line.title) and len(symbol) < 4 and not cells["value"])
    )


def _option_in(cells: Mapping[str, str], spelling: Spelling) -> Described:
    """Its own columns come first, then its symbol, and then its description."""
    strike, dated = spelling.number(cells["strike"]), date_in(cells["expiration"].upper(), spelling.day_first)
    found = Described(
        symbol=cells["underlying"].upper() or None,
        kind=kind_in(cells["kind"]),
        strike=strike if strike > 0 else None,
        expiration=dated[0] if dated else parse_moment(cells["expiration"], spelling.day_first),
    )
    spelt = described(cells["symbol"], *spelling)
    # A contract's own root, such as SPXW, says when it settles.
    found = found._replace(symbol=spelt.symbol or found.symbol).besides(spelt)
    if not spelt.kind and is_ticker(cells["symbol"].upper()) and not re.fullmatch(r"\w{9}", cells["symbol"]):
        found = found.besides(Described(symbol=cells["symbol"].upper()))
    in_words = described(cells["description"], *spelling)
    # A fund's name may have both a call and a number in it.
    is_option = found.kind or in_words.expiration or not found.symbol
    return found.besides(in_words) if is_option else found


def _position(cells: Mapping[str, str], option: Described, heading: str | None, spelling: Spelling) -> dict[str, Any]:
    quantity, mark, value, given = map(spelling.number, (cells[k] for k in ("quantity", "mark", "value", "multiplier")))
    side = cells["side"] or (cells["symbol"] or cells["description"]).partition(" ")[0] * bool(option.kind)
    if side.lower() in ("short", "sell", "sold") or cells["side"].lower() == "s" or value < 0 < mark:
        quantity = -abs(quantity)
    symbol = option.symbol or heading
    kind = option.kind or _asset_in(cells, symbol)
    usual = USUAL_MULTIPLIER if option.kind else 1.0 if kind == "stock" else math.nan
    multiplier = given if given > 0 else option.multiplier or usual
    if kind == "future" or option.kind:
        multiplier, mark = _agreeing(multiplier, mark, abs(value / quantity) if quantity else math.nan)
    parts = {"underlying": symbol, "strike": option.strike, "expiration": option.expiration}
    lacking = [name for name, part in parts.items() if part is None and (option.kind or name == "underlying")]
    text = cells["description"] if len(cells["description"]) > len(cells["symbol"]) else cells["symbol"]
    if not option.kind and kind not in ("stock", "future"):
        error = f"{text!r} is no stock, future or option that can be read; value it apart"
    elif lacking:
        error = f"{text!r} names no {' and no '.join(lacking)}; write it like XYZ 2025-04-17 105 call"
    elif math.isnan(quantity):
        error = f"the quantity is {cells['quantity']!r}; give a number"
    elif math.isnan(multiplier):
        error = "the multiplier is not known; add a column multiplier"
    else:
        error = _ADJUSTED if option.is_adjusted else ""
    return {
        "symbol": symbol or cells["symbol"] or None,
        "kind": kind,
        "strike": option.strike if option.kind else None,
        "expiration": option.expiration,
        "quantity": quantity,
        "multiplier": multiplier,
        "mark": mark,
        "spot": spelling.number(cells["spot"]),
        "description": text,
        "read_error": error or None,
    } | {name: cells[name] for name in ("as_of", "exercise", "currency") if cells[name]}


def _asset_in(cells: Mapping[str, str], symbol: str | None) -> str:
    """Of what is not known to be a call or a put."""
    for asset, pattern in _ASSETS.items():
        if re.search(pattern, f"{cells['asset']} {cells['kind']}", re.IGNORECASE):
            return "other" if asset == "option" else asset
    for asset, pattern in _BY_SYMBOL.items():
        if re.fullmatch(pattern, cells["symbol"].upper()):
            return asset
    has_coupon = re.search(r"\d%|(?i:\b(bond|note|bill)s? )", cells["description"] or cells["symbol"])
    return "stock" if symbol and not (has_coupon and symbol != cells["symbol"].upper()) else "other"


def _agreeing(multiplier: float, mark: float, worth: float) -> tuple[float, float]:
    """The multiplier and the mark of one unit, given what the broker says one contract is worth."""
    if not worth > 0:
        return multiplier, mark
    if math.isnan(mark):
        return multiplier, worth / multiplier
    if mark <= 0 or abs(worth - mark * multiplier) <= _MATCH * worth + 0.01 * multiplier:
        return multiplier, mark
    if abs(worth - mark) <= _MATCH * worth and multiplier > 1:  # the mark is of a whole contract
        return multiplier, mark / multiplier
    is_whole = abs((ratio := worth / mark) - round(ratio)) < 1e-6 * ratio
    return (float(round(ratio)) if is_whole else multiplier), mark
