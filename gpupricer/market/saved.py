"""A market as a file of JSON. docs/market-object.md describes the format."""

import datetime as dt
import json
import math
import os
from pathlib import Path
from typing import Any

from gpupricer.atomic import atomically
from gpupricer.errors import ChainError
from gpupricer.market.carry import Carry
from gpupricer.market.dated_lists import when_as_text, years_or_date
from gpupricer.market.estimates import Estimates, RateEstimate, SizeEstimate
from gpupricer.market.listings import underlying_of
from gpupricer.market.poor_ranges import PoorRange
from gpupricer.market.records import Record, number, require, surface_from_record, surface_record, typed
from gpupricer.market.state import ListedExpiry, MarketState
from gpupricer.model.terms import Exercise

FORMAT = 1
_MOST_DAYS = 36_500
_TITLE = "gpupricer market"
_REMEDY = "save it again, with Market.save or gpupricer fit --save-market"


def market_record(state: MarketState) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "content": _TITLE,
        "symbol": state.symbol,
        "exercise": state.exercise,
        "warnings": list(state.warnings),
        "settlements": [moment.isoformat() for moment in state.settlements],
        "listed": [each._asdict() | {"date": each.date and each.date.isoformat()} for each in state.listed],
        "estimates": {name: _estimate_record(each) for name, each in state.estimates._asdict().items()},
        "poor_ranges": [
            {name: None if value in (-math.inf, math.inf) else value for name, value in each._asdict().items()}
            for each in state.poor_ranges
        ],
        **surface_record(state.surface),
    }


def market_from_record(record: Record) -> MarketState:
    carry, volatility = surface_from_record(record)
    assert isinstance(carry, Carry)
    require(record["exercise"] in Exercise.NAMES, "the exercise style is not known")
    require(all(isinstance(each, str) for each in typed(record, "warnings", list)), "a warning is no text")
    return MarketState(
        symbol=None if record["symbol"] is None else underlying_of(typed(record, "symbol", str)),
        exercise=record["exercise"],
        carry=carry,
        volatility=volatility,
        settlements=tuple(map(dt.datetime.fromisoformat, typed(record, "settlements", list))),
        listed=tuple(map(_listed, record.get("listed", ()))),
        estimates=_estimates(typed(record, "estimates", dict)) if "estimates" in record else Estimates(),
        poor_ranges=tuple(map(_poor_range, typed(record, "poor_ranges", list))),
        warnings=tuple(record["warnings"]),
    )


def _listed(record: Record) -> ListedExpiry:
    expiry, quotes, inside = number(record, "expiry"), typed(record, "quotes", int), typed(record, "inside", int)
    require(expiry > 0 and 0 <= inside <= quotes, "a listed expiration is out of range")
    return ListedExpiry(
        expiry, None if record["date"] is None else dt.date.fromisoformat(record["date"]), quotes, inside
    )


def _estimate_record(estimate: object) -> object:
    if not isinstance(estimate, RateEstimate | SizeEstimate):
        return list(map(_estimate_record, estimate)) if isinstance(estimate, tuple) else estimate
    fields = estimate._asdict() | {"error": None if estimate.error == math.inf else estimate.error}
    return {name: when_as_text(each) if isinstance(each, dt.datetime) else each for name, each in fields.items()}


def _estimates(record: Record) -> Estimates:
    def error(own: Record) -> float:
        return math.inf if own["error"] is None else number(own, "error")

    def rate(name: str) -> RateEstimate | None:
        own = record[name]
        return None if own is None else RateEstimate(number(own, "value"), error(own), number(own, "expiry"))

    def size(own: Record) -> SizeEstimate:
        days = typed(own, "days_before", int), typed(own, "days_after", int)
        require(all(0 <= each <= _MOST_DAYS for each in days), "an ex-date's range is out of range")
        return SizeEstimate(years_or_date("an estimate", own["when"]), number(own, "size"), error(own), *days)

    def sizes(name: str) -> tuple[SizeEstimate, ...] | None:
        return None if record[name] is None else tuple(map(size, typed(record, name, list)))

    may_hide = typed(record, "may_hide_dividends", bool)
    return Estimates(rate("rate"), rate("dividend_yield"), sizes("dividends"), sizes("events"), may_hide)


def _poor_range(record: Record) -> PoorRange:
    lowest = -math.inf if record["lowest"] is None else number(record, "lowest")
    highest = math.inf if record["highest"] is None else number(record, "highest")
    return PoorRange(number(record, "expiry"), number(record, "sign"), lowest, highest, typed(record, "message", str))


def write_market(state: MarketState, path: str | os.PathLike[str]) -> None:
    """With a line for each field, so that a person can read the short ones."""
    fields = (
        f" {json.dumps(name)}: {json.dumps(value, allow_nan=False)}" for name, value in market_record(state).items()
    )
    with atomically(Path(path).expanduser()) as draft:
        draft.write_text("{\n" + ",\n".join(fields) + "\n}\n", encoding="utf-8")


def read_market(path: str | os.PathLike[str]) -> MarketState:
    try:
        content = Path(path).expanduser().read_bytes()
    except OSError as error:
        raise ChainError(f"cannot read the market {path} ({error.strerror or error}); check the path") from None
    try:
        record = json.loads(content)
    except (ValueError, RecursionError):
        raise ChainError(f"{path} is damaged or is no saved market, for it is not whole JSON; {_REMEDY}") from None
    if not isinstance(record, dict) or type(record.get("format")) is not int or record["format"] < 1:
        raise ChainError(f"{path} is damaged or is no saved market, for it has no format number; {_REMEDY}")
    if record["format"] > FORMAT:
        raise ChainError(
            f"{path} has the format {record['format']} of a newer gpupricer, and this one reads up to {FORMAT}; "
            "upgrade gpupricer"
        )
    if record.get("content") != _TITLE:
        raise ChainError(f"{path} is no saved market; give a file from Market.save or gpupricer fit --save-market")
    try:
        return market_from_record(record)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        fault = f"it lacks {error}" if type(error) is KeyError else error
        raise ChainError(f"{path} is damaged ({fault}); {_REMEDY}") from None
