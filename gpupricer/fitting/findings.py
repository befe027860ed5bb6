"""What a fit finds to be in doubt. Each is a value that Python and the command put into the same words, with `str`."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from typing import ClassVar

from gpupricer.market.estimates import RateEstimate, SizeEstimate
from gpupricer.market.words import on_dividend, on_event, on_rate

NO_PAIRS = "no pairs of a quoted call and put"
_MOST_OF_A_KIND = 3


class Cause(Enum):
    """The likely one of a poor fit, with its remedy."""

    SPOT = "the quotes contradict the spot that was given; leave out spot= (--spot), and the fit takes theirs"
    SINGLE_PRICES = (
        "single prices such as the last are often stale, each from another time; fit bids and asks if there are any "
        "(quote='mid', --quote mid)"
    )
    FORWARD = (
        "calls and puts disagree with the forward or the dividend yield that was given, or with the rate; let the fit "
        "find the forward (dividend_yield='implied', --dividend-yield implied)"
    )
    RATE = "the rate may be wrong, or else the dividends; check rate= and dividends= (--rate, --dividend)"
    DIVIDENDS = "a dividend may be wrong or missing, or else the rate; check dividends= and rate= (--dividend, --rate)"
    ORDER = "its quotes are out of order with those of other expiries, and may be stale; check that they are fresh"
    QUOTES = "the quotes contradict each other, and may be stale; check that they are fresh and all of one time"

    @property
    def on_a_row(self) -> str:
        return f"the smile misses most of the tight quotes here: {self.value}"


@dataclass(frozen=True)
class Finding:
    snapshot: int
    name: str  # of the snapshot, which may be empty

    warns: ClassVar[bool] = True  # or else the rows' own messages say it

    def __str__(self) -> str:
        return f"{self.name}: {self._words()}" if self.name else self._words()

    def _words(self) -> str:
        raise NotImplementedError


@dataclass(frozen=True)
class SpotMoved(Finding):
    given: float
    implied: float

    def _words(self) -> str:
        other = ", or a dividend before the first expiry may be missing" * (self.implied < self.given)
        return (
            f"the quotes contradict the spot of {self.given:.6g}, so the fit takes {self.implied:.6g} from them. "
            f"It may be stale{other}; spot= (--spot) keeps a spot as it is"
        )


@dataclass(frozen=True)
class SpotInDoubt(Finding):
    given: float
    implied: float

    def _words(self) -> str:
        return (
            f"the spot of {self.given:.6g} is kept as it was given, but the quotes point to {self.implied:.6g}; "
            "spot='implied' (--spot implied) takes theirs"
        )


@dataclass(frozen=True)
class PoorFit(Finding):
    cause: Cause
    rows: int
    expiries: int

    def _words(self) -> str:
        expiries = "1 expiry" if self.expiries == 1 else f"{self.expiries} expiries"
        rows = f"{self.rows:,} row{'s' * (self.rows > 1)} of {expiries}"
        return f"poor_fit on {rows}, where the smile misses most of the tight quotes: {self.cause.value}"


@dataclass(frozen=True)
class ForwardsAssumed(Finding):
    expiries: int

    warns = False
    WORDS: ClassVar[str] = (
        "no calls and puts imply a forward, so it is taken to have no yield; give any as dividend_yield"
    )

    def _words(self) -> str:
        return self.WORDS


@dataclass(frozen=True)
class RateInDoubt(Finding):
    estimate: RateEstimate
    is_guessed: bool  # where the quotes say nothing; or else the rows have no numbers

    def _words(self) -> str:
        if self.estimate.error < math.inf:
            return f"the rate is {on_rate(self.estimate)}; give rate= (--rate)"
        guess = ", so the fit takes 0 and its Greeks may be off" * self.is_guessed
        return f"{NO_PAIRS} fix the rate{guess}; give rate= (--rate)"


@dataclass(frozen=True)
class DividendsInDoubt(Finding):
    first: SizeEstimate | None  # if any is found

    def _words(self) -> str:
        remedy = "give dividends= (--dividend), or dividends=[] (--dividends none) if there are none"
        if self.first:
            return f"the next dividend is {on_dividend(self.first)}; {remedy}"
        return f"the quotes do not fix the dividends, so none are assumed; {remedy}"


@dataclass(frozen=True)
class DividendsTooLarge(Finding):
    borrowing: RateEstimate

    def _words(self) -> str:
        return (
            f"the implied dividends need a cost of borrowing of {self.borrowing.value:.1%}, so they may be wrong; "
            "give dividends= (--dividend)"
        )


@dataclass(frozen=True)
class EventInDoubt(Finding):
    estimate: SizeEstimate

    def _words(self) -> str:
        return (
            f"an event is {on_event(self.estimate)}. That takes several expiries, before it and after; "
            "give its deviation in events= (--event)"
        )


def warnings_of(findings: Iterable[Finding]) -> list[str]:
    """The first few of each kind, for a frame may have thousands of snapshots."""
    by_kind: dict[type, list[Finding]] = {}
    for finding in findings:
        if finding.warns:
            by_kind.setdefault(type(finding), []).append(finding)
    words: list[str] = []
    for alike in by_kind.values():
        words += map(str, alike[:_MOST_OF_A_KIND])
        if others := len(
            {each.name for each in alike[_MOST_OF_A_KIND:]} - {each.name for each in alike[:_MOST_OF_A_KIND]}
        ):
            words[-1] += f". The like holds for {others:,} more underlyings or times"
    return words
