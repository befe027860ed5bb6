"""What a kernel can say of a contract: that it is done, why it has no answer, or which kernel it needs next.

An outcome is a 16-bit whole number. Sorting by it gathers each route's contracts, and within a route like with like.
"""

import sys
from enum import IntEnum
from typing import NamedTuple

from gpupricer.contracts import Exercise, Kind
from gpupricer.lanes import Flags, Real, floor
from gpupricer.status import Status

DONE = 0.0
# A route's outcomes fall into classes, whose contracts take the same paths through its kernel, and those into ranks.
CLASSES, RANKS = 32, 128
HIGHEST_VOLATILITY = 10.0


class Route(IntEnum):
    FINISHED = 0  # done, or one of FAULTS
    HOST = 1  # valid, but not for these kernels
    DETERMINISTIC = 2
    CLOSED_FORM = 3
    BOUNDARY_GUESS = 4  # a rough search
    BOUNDARY_SEARCH = 5
    BOUNDARY_PRICE = 6
    BOUNDARY_GREEKS = 7
    LATTICE_GUESS = 8
    LATTICE_SEARCH = 9
    LATTICE_PRICE = 10
    LATTICE_GREEKS = 11

    def outcome(self, group: Real = 0.0, rank: Real = 0.0) -> Real:
        return float(self * CLASSES * RANKS) + group * RANKS + rank

    def holds(self, outcome: Real) -> Flags:
        return (outcome >= self.outcome()) & (outcome < self.outcome(CLASSES))

    def class_of(self, outcome: Real) -> Real:
        return floor((outcome - self.outcome()) * (1 / RANKS))


TO_HOST = Route.HOST.outcome()


class Routed(NamedTuple):
    outcome: Real
    work: Real = 0.0  # in updates of a lattice's node


class Fault(NamedTuple):
    status: Status
    template: str  # may name `value` and `other`, which are the sheet's two details
    term: str = ""  # if the host knows more of what was given for it


FAULTS: dict[float, Fault] = {}


def _fault(status: Status, template: str, term: str = "") -> float:
    FAULTS[code := len(FAULTS) + 1.0] = Fault(status, template, term)
    return code


class Range(NamedTuple):
    lowest: float
    highest: float
    wanted: str
    is_fraction: bool = False


_AMOUNT = Range(0.0, sys.float_info.max, "a finite amount of 0 or more")
RANGES = {
    "spot": _AMOUNT,
    "strike": _AMOUNT,
    "expiry": Range(0.0, 100.0, "years from 0 to 100, such as days / 365, or inf for a perpetual American call or put"),
    "volatility": Range(0.0, HIGHEST_VOLATILITY, "a fraction from 0 to 10, such as 0.2 for 20%", is_fraction=True),
    "rate": Range(-1.0, 1.0, "a fraction from -1 to 1, such as 0.05 for 5%", is_fraction=True),
    "dividend_yield": Range(-1.0, 5.0, "a fraction from -1 to 5, such as 0.02 for 2%", is_fraction=True),
    "upper_strike": _AMOUNT._replace(wanted="a finite amount above the strike, as a spread or a supershare needs"),
    "payout": _AMOUNT,
}
LABELS = {"kind": f"one of {', '.join(Kind.NAMES)}", "exercise": f"one of {', '.join(Exercise.NAMES)}"}
WANTED = LABELS | {name: each.wanted for name, each in RANGES.items()}

MISSING = {name: _fault(Status.MISSING_INPUT, f"{name} is missing; give {WANTED[name]}", name) for name in WANTED}
UNKNOWN = {name: _fault(Status.INVALID_INPUT, f"{name} is {{label!r}}; give {WANTED[name]}", name) for name in LABELS}
OUTSIDE = {name: _fault(Status.INVALID_INPUT, f"{name} is {{value:g}}; give {WANTED[name]}") for name in RANGES}
_PERCENT = "is {value:g}, which looks like a percentage; give {other:fraction} for {value:g}%"
IN_PERCENT = {name: _fault(Status.INVALID_INPUT, f"{name} {_PERCENT}") for name in RANGES if RANGES[name].is_fraction}
EXPIRED = _fault(Status.EXPIRED, "expiry is {value:g}, so the contract has expired; check its dates, or leave it out")
_PAIR = "dividends has the pair ({value:g}, {other:g}); give a time in years and an amount of 0 or more"
MISSING_DIVIDEND, INVALID_DIVIDEND = _fault(Status.MISSING_INPUT, _PAIR), _fault(Status.INVALID_INPUT, _PAIR)
MISSING_DATES = _fault(
    Status.MISSING_INPUT, "exercise_times is missing; give the times, in years, at which a Bermudan may be exercised"
)
INVALID_DATE = _fault(
    Status.INVALID_INPUT, "exercise_times has {value:g}; give finite times of 0 or more in years, and pad with NaN"
)
REVERSED_STRIKES = _fault(
    Status.INVALID_INPUT, "upper_strike is {value:g} and strike is {other:g}; give an upper_strike above the strike"
)

OVERFLOW = _fault(Status.UNSTABLE, "the value is beyond the range of floating point; use a larger unit of currency")
PERPETUAL_WITH_DIVIDENDS = _fault(
    Status.UNSUPPORTED,
    "a perpetual cannot have cash dividends; give a finite expiry, or a dividend_yield in their place",
)
UNLIMITED_PERPETUAL = _fault(
    Status.UNSUPPORTED, "a perpetual is worth an unlimited amount at this rate and yield; give a finite expiry"
)

NO_QUOTE = _fault(Status.NO_QUOTE, "there is no quote, or it is zero or crossed; give a price, or choose another quote")
NOT_INVERTIBLE = _fault(
    Status.UNSUPPORTED, "implied volatility is for calls and puts with a finite expiry, whose prices rise with it"
)
BELOW_FLOOR = _fault(
    Status.BELOW_BOUND,
    "the quote {value:.8g} is below {other:.8g}, the value without volatility; check the other terms",
)
ABOVE_CEILING = _fault(
    Status.ABOVE_BOUND, "the quote {value:.8g} is not below its upper bound, {other:.8g}; check the other terms"
)
TOO_VOLATILE = _fault(
    Status.ABOVE_BOUND,
    f"the quote {{value:.8g}} needs a volatility above {HIGHEST_VOLATILITY:.0%}; check the quote and the expiry",
)
FLAT = _fault(
    Status.INDETERMINATE,
    "the price hardly depends on the volatility at the quote {value:.8g}; without any it is {other:.8g}",
)
