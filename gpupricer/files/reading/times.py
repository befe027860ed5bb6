"""A file's dates as the columns of a frame, which keeps each day apart from its time."""

import datetime as dt
from collections.abc import Collection, Mapping
from functools import cached_property
from operator import attrgetter, itemgetter

import pandas as pd
import pyarrow as pa

from gpupricer.arrays import Array
from gpupricer.distinct import Distinct
from gpupricer.market.clock import Clock, clock_of, times_of_day
from gpupricer.market.listings import Listing

_ASSUMED = (
    "no contract's root says when it settles, so those of a third Friday are taken to settle at the open, and the "
    "others at the close (--expiration-time changes it)"
)


class Times:
    def __init__(
        self, moments: Mapping[str, Distinct[dt.datetime | None]], settling: Distinct[str], listings: Distinct[Listing]
    ) -> None:
        self._moments, self._settling, self._listings = moments, settling, listings

    @cached_property
    def clock(self) -> Clock:
        absent: Distinct[dt.datetime | None] = Distinct(0 * self._listings.places, [None])
        as_of, expiration = (self._moments.get(name, absent) for name in ("as_of", "expiration"))
        return clock_of(self._listings, as_of, expiration, self._settling)

    def columns(self, always: Collection[str]) -> dict[str, Array]:
        """A column of times is left out if it has none, unless it is one of these."""
        calendars = self._listings.map(attrgetter("calendar"))
        parted = {name: times_of_day(moments, calendars) for name, moments in self._moments.items()}
        columns = {name: each.map(itemgetter(0)).by_row("datetime64[us]") for name, each in parted.items()}
        times = {f"{name}_time": each.map(itemgetter(1)) for name, each in parted.items()}
        if any(self._settling.values) or any(times.get("expiration_time", self._settling).values):
            times["expiration_time"] = self.clock.settlements.map(attrgetter("time"))
        return columns | {name: _as_text(each) for name, each in times.items() if any(each.values) or name in always}

    def assumptions(self) -> list[str]:
        settlements = self.clock.settlements.values
        notes = [_ASSUMED] if any(each.is_assumed for each in settlements) else []
        if days := sorted({str(each.moment)[:10] for each in settlements if each.is_holiday}):
            notes.append(
                f"an expiration on a holiday counts to the session before it: {', '.join(days[:3])} "
                "(--calendar names another exchange)"
            )
        return notes


def _as_text(times: Distinct[str]) -> "pd.Series[str]":
    return pd.Series(
        pa.array([time or None for time in times.values], pa.large_string()).take(times.places).to_pandas()
    )
