"""What a kernel can say of a contract: that it is done, why it has no answer, or which kernel it needs next.

An outcome is a 16-bit whole number. Sorting by it gathers each route's contracts, and within a route like with like.
"""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

from gpupricer.lanes import Flags, Real, floor
from gpupricer.model.terms import FRACTIONS, HIGHEST_VOLATILITY, LABELS, NUMBERS, PAIRS, Term
from gpupricer.status import Status

DONE = 0.0
MISSING_LABEL = -1  # the code of a label that is absent. Unknown ones lie below it.
# A route's outcomes fall into classes, whose contracts take the same paths through its kernel, and those into ranks.
CLASSES, RANKS = 32, 128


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
    BOUNDARY_FURTHER = 12  # vanna, volga and charm
    LATTICE_FURTHER = 13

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
    term: str = ""  # the one at fault, of which the host may know more


FAULTS: dict[float, Fault] = {}


def _fault(status: Status, template: str, term: str = "") -> float:
    FAULTS[code := len(FAULTS) + 1.0] = Fault(status, template, term)
    return code


def _faults(terms: Mapping[str, Term], status: Status, cause: str) -> dict[str, float]:
    return {name: _fault(status, f"{name} is {cause}; give {term.wanted}", name) for name, term in terms.items()}


MISSING = _faults({**LABELS, **NUMBERS}, Status.MISSING_INPUT, "missing")
UNKNOWN = _faults(LABELS, Status.INVALID_INPUT, "{label!r}")
OUTSIDE = _faults(NUMBERS, Status.INVALID_INPUT, "{value:g}")
_PERCENT = "is {value:g}, which looks like a percentage; give {other:fraction} for {value:g}%"
IN_PERCENT = {name: _fault(Status.INVALID_INPUT, f"{name} {_PERCENT}") for name in FRACTIONS}
EXPIRED = _fault(Status.EXPIRED, "expiry is {value:g}, so the contract has expired; check its dates, or leave it out")
_PAIR = {
    name: f"{name} has the pair ({{value:g}}, {{other:g}}); give a time in years and {term.wanted_entry}"
    for name, term in PAIRS.items()
}
MISSING_IN_PAIR = {name: _fault(Status.MISSING_INPUT, template) for name, template in _PAIR.items()}
INVALID_PAIR = {name: _fault(Status.INVALID_INPUT, template) for name, template in _PAIR.items()}
MISSING_DATES = _fault(
    Status.MISSING_INPUT, "exercise_times is missing; give the times, in years, at which a Bermudan may be exercised"
)
INVALID_DATE = _fault(
    Status.INVALID_INPUT, "exercise_times has {value:g}; give finite times of 0 or more in years, and pad with NaN"
)
REVERSED_STRIKES = _fault(
    Status.INVALID_INPUT, "upper_strike is {value:g} and strike is {other:g}; give an upper_strike above the strike"
)
ESCROW_TOO_LARGE = _fault(
    Status.INVALID_INPUT, "the escrowed dividends are worth the whole spot; check them, or give dividend_model='spot'"
)
UNREACHABLE_FORWARD = _fault(
    Status.INVALID_INPUT,
    "no yield takes the spot {other:g} to the forward {value:g}; give both above 0 and a finite expiry, or only one",
)
VARYING_PERPETUAL = _fault(
    Status.UNSUPPORTED, "a perpetual needs a market that does not change in time; give a finite expiry"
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
BELOW_EVENTS = _fault(
    Status.BELOW_BOUND, "the quote {value:.8g} is below what the events alone are worth; give them smaller deviations"
)
NO_TIME_LEFT = _fault(
    Status.ABOVE_BOUND,
    "expiry is 0, so the quote {value:.8g} can only be the payoff, {other:.8g}; give the time that was left",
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
