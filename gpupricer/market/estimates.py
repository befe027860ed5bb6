"""The terms of a market that its quotes implied, and how well they fix each. An error is a standard error."""

import datetime as dt
from typing import NamedTuple, TypeAlias

When: TypeAlias = float | dt.datetime  # years, or a date

LOOSEST_RATE = 0.0075  # with a larger error, a rate or a yield is no finding
_LOOSEST_SHARE = 0.25  # the same for a dividend or an event, as a share of its size


class RateEstimate(NamedTuple):
    """Of a zero rate or a yield. The error is infinite if the quotes say nothing."""

    value: float
    error: float
    expiry: float

    @property
    def is_fixed(self) -> bool:
        return self.error <= LOOSEST_RATE


class SizeEstimate(NamedTuple):
    """Of a dividend or an event."""

    when: When
    size: float
    error: float
    days_before: int = 0  # how much sooner an ex-date may be
    days_after: int = 0

    @property
    def is_fixed(self) -> bool:
        return self.error <= _LOOSEST_SHARE * self.size

    @property
    def window(self) -> tuple[When, When]:
        if isinstance(self.when, dt.datetime):
            return self.when - dt.timedelta(self.days_before), self.when + dt.timedelta(self.days_after)
        return max(self.when - self.days_before / 365, 0.0), self.when + self.days_after / 365


class Estimates(NamedTuple):
    """Each is None if it was given, or was not looked for."""

    rate: RateEstimate | None = None
    dividend_yield: RateEstimate | None = None  # what is left after the dividends
    dividends: tuple[SizeEstimate, ...] | None = None  # empty if none are found
    events: tuple[SizeEstimate, ...] | None = None
    may_hide_dividends: bool = False  # none are found, but the quotes cannot tell some from the yield

    def after(self, years: float) -> "Estimates":
        """For a market that has moved on by so long, which keeps its dates and shortens its times in years."""

        def nearer(entries: tuple[SizeEstimate, ...] | None) -> tuple[SizeEstimate, ...] | None:
            return entries and tuple(
                each if isinstance(each.when, dt.datetime) else each._replace(when=each.when - years)
                for each in entries
            )

        return self._replace(dividends=nearer(self.dividends), events=nearer(self.events))
