"""Every term of a contract, described once.

The checks and their messages, the kernels' rows, the chain functions' keywords, the reader's columns and the command
line's flags are all made from this table. Only signatures spell the names again, and a test keeps those in step.
"""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypedDict

from numpy.typing import ArrayLike

from gpupricer.model.payoffs import SHAPES, Kind

REQUIRED = object()
HIGHEST_VOLATILITY = 10.0
INSTANT = 1e-9  # in years: the time of a dividend that is due at once
ESCROWED = 1  # the code of that dividend model


class Unset(float):
    """A default that can be told from the same number given."""


NO_YIELD = Unset(0.0)


class Exercise:
    """Codes of the exercise styles."""

    NAMES = ("american", "european", "bermudan")
    AMERICAN, EUROPEAN, BERMUDAN = range(3)


@dataclass(frozen=True, kw_only=True)
class Term:
    default: object = REQUIRED
    wanted: str  # the remedy for a wrong value, which follows "give"
    help: str  # of its flag
    metavar: str
    is_rare: bool = False  # it takes no room in a batch that leaves it out
    example: str = ""  # for the flag, in the message that a required term is missing


@dataclass(frozen=True, kw_only=True)
class Label(Term):
    codes: Mapping[str, int]  # of its spellings, in lower case


@dataclass(frozen=True, kw_only=True)
class Number(Term):
    lowest: float = 0.0
    highest: float = sys.float_info.max


@dataclass(frozen=True, kw_only=True)
class Fraction(Number):
    """It may be given as a curve."""

    unusual: float  # above this it may be a percentage
    metavar: str = "FRACTION"


@dataclass(frozen=True, kw_only=True)
class ListTerm(Term):
    """A list for each contract."""

    padding: float | tuple[float, float]  # an entry that counts for nothing
    # Of a pair's second number: its name, its largest value, and the help of the flag that gives one pair.
    entry: str = ""
    highest: float = sys.float_info.max
    entry_help: str = ""

    @property
    def wanted_entry(self) -> str:
        if self.highest < sys.float_info.max:
            return f"a {self.entry} from 0 to {self.highest:g}, such as 0.02 for 2%"
        return f"an {self.entry} of 0 or more"

    @property
    def axes(self) -> int:
        """The trailing ones that belong to one contract."""
        return 2 if isinstance(self.padding, tuple) else 1


_AMOUNT = "a finite amount of 0 or more"
TERMS: dict[str, Term] = {
    "kind": Label(
        codes={name: code for code, name in enumerate(SHAPES)}
        | {"c": Kind.CALL, "p": Kind.PUT, "ce": Kind.CALL, "pe": Kind.PUT},
        wanted=f"one of {', '.join(SHAPES)}",
        help=f"{', '.join(SHAPES)}.",
        metavar="NAME",
        example="call",
    ),
    "spot": Number(
        default=None,
        wanted=_AMOUNT,
        help="The underlying's price, or the column that has it.",
        metavar="PRICE",
        example="101.5",
    ),
    "strike": Number(wanted=_AMOUNT, help="The strike.", metavar="PRICE", example="100"),
    "expiry": Number(
        highest=100.0,
        wanted="years from 0 to 100, such as days / 365, or inf for a perpetual American call or put",
        help="Years to expiry.",
        metavar="YEARS",
    ),
    "volatility": Fraction(
        highest=HIGHEST_VOLATILITY,
        unusual=3.0,
        wanted="a fraction from 0 to 10, such as 0.2 for 20%",
        help="As 0.2 or 20%; a column; or a curve, as 1m:25%,1y:20%.",
        example="20%",
    ),
    "rate": Fraction(
        lowest=-1.0,
        highest=1.0,
        unusual=0.5,
        wanted="a fraction from -1 to 1, such as 0.05 for 5%",
        help="As 0.045 or 4.5%; a column; a curve, as 3m:4.5%,2y:4%; or implied.",
        example="4.5%",
    ),
    "dividend_yield": Fraction(
        default=NO_YIELD,
        lowest=-1.0,
        highest=5.0,
        unusual=1.0,
        wanted="a fraction from -1 to 5, such as 0.02 for 2%",
        help="With the cost of borrowing; a curve; or implied, to find each forward.",
    ),
    "dividends": ListTerm(
        default=None,
        padding=(0.0, 0.0),
        wanted="(time, amount) pairs, as in [(0.25, 0.5)], or have the shape (..., n, 2)",
        help="A file with ex_date, amount and perhaps symbol; or implied, or none.",
        metavar="FILE",
        entry="amount",
        entry_help="A cash dividend.",
    ),
    "exercise": Label(
        default="american",
        codes={name: code for code, name in enumerate(Exercise.NAMES)},
        wanted=f"one of {', '.join(Exercise.NAMES)}",
        help="american, european or bermudan.",
        metavar="STYLE",
    ),
    "exercise_times": ListTerm(
        default=None,
        padding=float("nan"),
        wanted="years, in the shape (n,) or (..., n)",
        help="A Bermudan's dates in years, as 0.25,0.5.",
        metavar="YEARS",
    ),
    "upper_strike": Number(
        default=None,
        wanted="a finite amount above the strike, as a spread or a supershare needs",
        help="For spreads and supershares.",
        metavar="PRICE",
    ),
    "payout": Number(default=1.0, wanted=_AMOUNT, help="For cash digitals and supershares.", metavar="AMOUNT"),
    "forward": Number(
        default=None,
        is_rare=True,
        wanted=_AMOUNT,
        help="The future or forward for the expiry. Without a spot it is the underlying.",
        metavar="PRICE",
    ),
    "events": ListTerm(
        default=None,
        is_rare=True,
        padding=(0.0, 0.0),
        highest=2.0,
        wanted="(time, deviation) pairs, as in [(0.1, 0.06)], or have the shape (..., n, 2)",
        help="A file with date, deviation and perhaps symbol.",
        metavar="FILE",
        entry="deviation",
        entry_help="An extra move of the spot, as on an earnings day, with this standard deviation or an implied one.",
    ),
    "proportional_dividends": ListTerm(
        default=None,
        is_rare=True,
        padding=(0.0, 0.0),
        highest=0.99,
        wanted="(time, fraction) pairs, as in [(0.25, 0.01)], or have the shape (..., n, 2)",
        help="A file with ex_date, fraction and perhaps symbol.",
        metavar="FILE",
        entry="fraction",
        entry_help="A dividend that is this share of the spot.",
    ),
    "dividend_model": Label(
        default="spot",
        is_rare=True,
        codes={"spot": 0, "escrowed": ESCROWED},
        wanted="one of spot, escrowed",
        help="spot, or escrowed for a volatility of the spot less the cash dividends' present value.",
        metavar="NAME",
    ),
    "exercise_from": Number(
        default=0.0,
        is_rare=True,
        wanted="a finite time of 0 or more in years",
        help="Before this time or date an American cannot be exercised.",
        metavar="WHEN",
    ),
}
LABELS = {name: term for name, term in TERMS.items() if isinstance(term, Label)}
NUMBERS = {name: term for name, term in TERMS.items() if isinstance(term, Number)}
SCHEDULES = {name: term for name, term in TERMS.items() if isinstance(term, ListTerm)}
PAIRS = {name: term for name, term in SCHEDULES.items() if term.axes == 2}
FRACTIONS = {name: term for name, term in TERMS.items() if isinstance(term, Fraction)}
PAID = "dividends", "proportional_dividends"
# The others are of the market.
CONTRACT_TERMS = "kind", "strike", "expiry", "exercise", "exercise_times", "upper_strike", "payout", "exercise_from"
REQUIRED_TERMS = tuple(name for name, term in TERMS.items() if term.default is REQUIRED)

# An array, or one list for each contract, of any lengths.
ScheduleLike: TypeAlias = ArrayLike | Sequence[ArrayLike | None]
# Its keys are years or tenors. They are `Any` because a checker would want them all to have one type.
CurveLike: TypeAlias = Mapping[Any, float | str]
FractionLike: TypeAlias = ArrayLike | CurveLike | Sequence[CurveLike | float]


class TermKeywords(TypedDict, total=False):
    """For the functions that take `**terms`."""

    kind: ArrayLike
    spot: ArrayLike | None
    strike: ArrayLike
    expiry: ArrayLike
    volatility: FractionLike
    rate: FractionLike
    dividend_yield: FractionLike
    dividends: ScheduleLike | None
    exercise: ArrayLike
    exercise_times: ScheduleLike | None
    upper_strike: ArrayLike | None
    payout: ArrayLike
    forward: ArrayLike | None
    events: ScheduleLike | None
    proportional_dividends: ScheduleLike | None
    dividend_model: ArrayLike
    exercise_from: ArrayLike


def own_axes(name: str) -> int:
    return SCHEDULES[name].axes if name in SCHEDULES else 0
