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
from gpupricer.market.listings import underlying_of
from gpupricer.market.poor_ranges import PoorRange
from gpupricer.market.records import Record, number, require, surface_from_record, surface_record, typed
from gpupricer.market.state import MarketState
from gpupricer.model.terms import Exercise

FORMAT = 1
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
        poor_ranges=tuple(map(_poor_range, typed(record, "poor_ranges", list))),
        warnings=tuple(record["warnings"]),
    )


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
