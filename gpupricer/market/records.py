"""The parts of a market as plain values, for JSON and for pickles, and back again with checks.

Whatever is wrong with a record raises `KeyError`, `TypeError` or `ValueError`.
"""

import datetime as dt
from collections.abc import Mapping
from typing import Any, TypeAlias, TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.market.calendars import Calendar
from gpupricer.market.carry import Carry, TermStructure
from gpupricer.market.dated_lists import checked_list, when_as_text
from gpupricer.market.distributions import Distributions
from gpupricer.market.mixture import Mixture
from gpupricer.market.trading_clock import clock_as_text, clock_in
from gpupricer.market.volatility import FittedVolatility, Shift, VolatilitySurface
from gpupricer.model.terms import LABELS, PAIRS

Record: TypeAlias = Mapping[str, Any]
Value = TypeVar("Value")


def surface_record(surface: VolatilitySurface) -> dict[str, Any]:
    carry, volatility = surface
    assert isinstance(carry, Carry)
    if isinstance(volatility, TermStructure):
        return _carry_record(carry) | {"volatility": _term_structure_record(volatility)}
    expiries, mixtures, _ = volatility.distributions
    smiles = [
        {"expiry": expiry} | {name: values.tolist() for name, values in mixture._asdict().items()}
        for expiry, mixture in zip(expiries.tolist(), mixtures, strict=True)
    ]
    shifts = [shift._asdict() | {"before": _carry_record(shift.before)} for shift in volatility.shifts]
    return _carry_record(carry) | {"shifts": shifts, "smiles": smiles}


def surface_from_record(record: Record) -> VolatilitySurface:
    if "volatility" in record:
        volatility = _term_structure("volatility", record)
        require((volatility.values >= 0).all(), "a volatility is negative")
        return VolatilitySurface(_carry(record), volatility)
    smiles = typed(record, "smiles", list)
    expiries = _numbers({"expiry": [each["expiry"] for each in smiles]}, "expiry")
    require((np.diff(expiries, prepend=0.0) > 0).all(), "the smiles' expiries do not rise from 0")
    shifts = tuple(
        Shift(
            _carry(each["before"]),
            number(each, "years"),
            number(each, "added"),
            typed(each, "moves_with_forward", bool),
        )
        for each in typed(record, "shifts", list)
    )
    distributions = Distributions.of(expiries, [_mixture(each) for each in smiles])
    return VolatilitySurface(_carry(record), FittedVolatility(distributions, shifts))


def require(holds: object, fault: str) -> None:
    if not holds:
        raise ValueError(fault)


def typed(record: Record, name: str, wanted: type[Value]) -> Value:
    require(isinstance(value := record[name], wanted), f"{name} is of the wrong type")
    return value  # type: ignore[no-any-return]


def number(record: Record, name: str) -> float:
    return float(_numbers({name: [record[name]]}, name)[0])


def _numbers(record: Record, name: str) -> Floats:
    values = typed(record, name, list)
    require(values and all(type(each) in (int, float) for each in values), f"{name} holds something other than numbers")
    require(np.isfinite(array := np.array(values, dtype=np.float64)).all(), f"{name} holds a number that is not finite")
    return array


def _mixture(record: Record) -> Mixture:
    weights, centres, widths = (_numbers(record, name) for name in Mixture._fields)
    require(len(weights) == len(centres) == len(widths), "a smile's lists differ in length")
    require((weights > 0).all() and (widths > 0).all(), "a smile has a weight or a width that is not above 0")
    with np.errstate(over="ignore"):
        moments = np.array([weights.sum(), weights @ np.exp(centres)])
    require((np.abs(moments - 1) < 1e-9).all(), "a smile's probabilities do not add up")
    return Mixture(weights, centres, widths)


def _term_structure_record(given: TermStructure) -> dict[str, Any]:
    return {"times": given.times.tolist(), "values": given.values.tolist(), "is_curve": given.is_curve}


def _term_structure(name: str, record: Record) -> TermStructure:
    own = typed(record, name, dict)
    times, values = _numbers(own, "times"), _numbers(own, "values")
    require(len(times) == len(values), f"the {name} has another number of times than of values")
    require(times[0] >= 0 and (np.diff(times) > 0).all(), f"the times of the {name} do not rise")
    return TermStructure(name, times, values, typed(own, "is_curve", bool))


def _carry_record(carry: Carry) -> dict[str, Any]:
    lists = {
        name: [
            [when_as_text(when) if isinstance(when, dt.datetime) else when, size] for when, size in getattr(carry, name)
        ]
        for name in PAIRS
    }
    return {
        "as_of": carry.as_of and carry.as_of.isoformat(),
        "calendar": carry.calendar._asdict(),
        "spot": carry.spot,
        "is_of_futures": carry.is_of_futures,
        "rate": _term_structure_record(carry.rate),
        "dividend_yield": _term_structure_record(carry.dividend_yield),
        "dividend_model": carry.dividend_model,
        "clock": clock_as_text(carry.clock),
        **lists,
    }


def _carry(record: Record) -> Carry:
    hours = typed(record, "calendar", dict)
    calendar = Calendar(*(typed(hours, name, kind) for name, kind in Calendar.__annotations__.items()))
    ZoneInfo(calendar.zone)
    as_of = None if record["as_of"] is None else dt.datetime.fromisoformat(record["as_of"])
    require(as_of is None or as_of.tzinfo is None, "as_of has a zone, and should be on the calendar's clock")
    lists = {name: checked_list(name, typed(record, name, list)) for name in PAIRS}
    has_dates = any(isinstance(when, dt.datetime) for entries in lists.values() for when, _ in entries)
    clock = clock_in(record.get("clock"))
    require(as_of or not (has_dates or clock), "it has dates or a trading clock, and no as_of")
    require(number(record, "spot") >= 0, "the spot is negative")
    require(record["dividend_model"] in LABELS["dividend_model"].codes, "the dividend_model is not known")
    return Carry(
        as_of=as_of,
        calendar=calendar,
        spot=number(record, "spot"),
        is_of_futures=typed(record, "is_of_futures", bool),
        rate=_term_structure("rate", record),
        dividend_yield=_term_structure("dividend_yield", record),
        dividend_model=record["dividend_model"],
        clock=clock,
        **lists,
    )
