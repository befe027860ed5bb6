"""What the quotes implied, in the words that a command, a frame's notes and a printed market all use."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence

from gpupricer.market.estimates import Estimates, RateEstimate, SizeEstimate, When

_MEAN_OF_ABSOLUTE = math.sqrt(2 / math.pi)  # of a normal move, over its deviation
_TELLING = 0.1  # a rate's error that still says something
_MOST_LISTED = 4


def lines_on(estimates: Estimates) -> Iterator[tuple[str, str]]:
    """Each has a term and what was found of it. A term that goes on for several lines is named on the first."""
    rate, further, dividends, events, may_hide_dividends = estimates
    if rate:
        yield "rate", on_rate(rate)
    if further:
        yield "borrowing" if dividends is not None and not may_hide_dividends else "yield", on_rate(further)
    if may_hide_dividends:
        yield "dividends", "not fixed by the quotes, and none are assumed; give any as dividends= (--dividend)"
    elif dividends == ():
        yield "dividends", "none found up to the last expiry"
    for term, entries, words in (("dividends", dividends, on_dividend), ("events", events, on_event)):
        listed = [words(each) for each in (entries or ())[:_MOST_LISTED]]
        if entries and len(entries) > _MOST_LISTED:
            listed.append(f"and {len(entries) - _MOST_LISTED} more, up to {on_time(entries[-1].when)}")
        yield from ((term * (not place), line) for place, line in enumerate(listed))


def on_rate(estimate: RateEstimate) -> str:
    if estimate.error == math.inf:
        return "not fixed by the quotes"
    days = round(365 * estimate.expiry)
    if not estimate.is_fixed:
        error = f", ± {estimate.error:.1%}" if estimate.error < _TELLING else ""
        return f"not fixed by the quotes: {estimate.value:z.1%} is taken{error}"
    return f"{estimate.value:z.2%} ± {estimate.error:.2%} to {'a year' if days == 365 else _days(days)}"


def on_dividend(estimate: SizeEstimate) -> str:
    places = max(2, 1 - math.floor(math.log10(max(estimate.size, 1e-9))))
    first, last = map(on_time, estimate.window)
    dates = f" ({first} to {last})" * (first != last)
    figure = f"{estimate.size:.{places}f} ± {max(estimate.error, 10**-places):.{places}f} {_at(estimate.when)}{dates}"
    return figure if estimate.is_fixed else f"not fixed by the quotes: {figure}"


def on_event(estimate: SizeEstimate) -> str:
    if not estimate.size:
        return f"not fixed by the quotes, and left out: that {_at(estimate.when)}"
    move = f"an expected absolute move of {_MEAN_OF_ABSOLUTE * estimate.size:.1%}"
    figure = f"a deviation of {estimate.size:.2%} ± {estimate.error:.2%} {_at(estimate.when)}, or {move}"
    return figure if estimate.is_fixed else f"not fixed by the quotes: {figure}"


def on_time(when: When) -> str:
    return f"{when:%Y-%m-%d %H:%M}".removesuffix(" 00:00") if isinstance(when, dt.datetime) else f"{when:.3f} years"


def _at(when: When) -> str:
    return f"{'on' if isinstance(when, dt.datetime) else 'in'} {on_time(when)}"


def _days(count: int) -> str:
    return f"{count} days" if count > 1 else "a day"


def on_given(name: str, entries: Sequence[tuple[When, float]]) -> str:
    """Of dividends or events that no quotes implied."""
    size = {"dividends": "{:.4g}", "events": "a deviation of {:.2%}"}.get(name, "{:.2%}")
    listed = [f"{size.format(number)} {_at(when)}" for when, number in entries[:2]]
    return ", ".join(listed + [f"and {len(entries) - 2} more"] * (len(entries) > 2))
