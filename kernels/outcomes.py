"""What a kernel can say of a contract: that it is done, why it has no answer, or which kernel it needs next.

An outcome is a whole number of 16 bits, because numpy sorts those by radix, in linear time. Each route has a run of
them. The run is cut into classes, whose contracts take the same branches in the kernel, and each class into ranks by
cost. So one sort gathers each route's contracts, with like next to like.
"""

from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple

from gpupricer.lanes import Flags, Real, floor
from gpupricer.model.terms import FRACTIONS, HIGHEST_VOLATILITY, LABELS, NUMBERS, PAIRS, Term
from gpupricer.status import Status

DONE = 0.0
MISSING_LABEL = -1  # the code of a label that is absent. Unknown ones lie below it.
END_OF_OUTCOMES = (1 << 16) - 1
# The classes and the ranks of a method's routes. Those of the boundary method have a class for each of its tiers.
_BY_BOUNDARY, _BY_LATTICE = (24, 16), (32, 128)


class Route(Enum):
    """Each takes only the outcomes that it needs, which leaves room for ten more routes of the largest size."""

    FINISHED = 1, 256  # done, or one of FAULTS
    HOST = 1, 1  # valid, but not for these kernels
    DETERMINISTIC = 1, 1
    CLOSED_FORM = 1, 1
    BOUNDARY_GUESS = 1, 128  # a rough search for a volatility
    BOUNDARY_SEARCH = _BY_BOUNDARY
    BOUNDARY_PRICE = _BY_BOUNDARY
    BOUNDARY_GREEKS = _BY_BOUNDARY
    LATTICE_GUESS = _BY_LATTICE
    LATTICE_SEARCH = _BY_LATTICE
    LATTICE_PRICE = _BY_LATTICE
    LATTICE_GREEKS = _BY_LATTICE
    BOUNDARY_HIGHER_ORDER = _BY_BOUNDARY  # vanna, volga and charm
    LATTICE_HIGHER_ORDER = _BY_LATTICE

    def __new__(cls, classes: int, ranks: int) -> "Route":
        route = object.__new__(cls)
        route._value_ = sum(earlier.classes * earlier.ranks for earlier in cls.__members__.values())
        if route._value_ + classes * ranks > END_OF_OUTCOMES:
            raise OverflowError("the routes have more outcomes than 16 bits hold; give one fewer classes or ranks")
        return route

    def __init__(self, classes: int, ranks: int) -> None:
        self.classes, self.ranks = classes, ranks

    @property
    def start(self) -> float:
        """Its first outcome."""
        return float(self._value_)

    def outcome(self, class_: Real, rank: Real = 0.0) -> Real:
        return self.start + class_ * self.ranks + rank

    def holds(self, outcome: Real) -> Flags:
        return (outcome >= self.start) & (outcome < self.outcome(self.classes))

    def class_of(self, outcome: Real) -> Real:
        return floor((outcome - self.start) * (1 / self.ranks))  # exact, for the ranks are a power of two


TO_HOST = Route.HOST.start


class Routed(NamedTuple):
    """Where a contract goes next, and what it will cost there."""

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
