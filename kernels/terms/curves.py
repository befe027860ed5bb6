"""Lists of timed values on a sheet, and the straight piece of a curve that holds at a time.

A rate or a yield is linear in its zero rate between points, and a volatility in its total variance σ²t. Each is flat
beyond its ends.
"""

from typing import NamedTuple

from gpupricer.kernels.rows import Layout
from gpupricer.lanes import Flags, Index, Real, Rows, filled, greatest, larger, like, span, summed, traced, where

_ROUNDING = 1e-13


class TimedValues(NamedTuple):
    """A list in which each entry is a time and a number, such as a dividend or a point of a curve."""

    rows: Rows
    entries: Index

    @staticmethod
    def on(sheet: Rows, layout: Layout, name: str) -> "TimedValues":
        return TimedValues(sheet.after(layout.start(name)), getattr(layout, name))

    def at(self, index: Index) -> tuple[Real, Real]:
        return self.rows[index], self.rows[index + self.entries]


class Curve(NamedTuple):
    points: TimedValues  # ascending in time. With none, the curve is 0.
    at_expiry: Real


class Line(NamedTuple):
    level: Real
    slope: Real

    def at(self, time: Real) -> Real:
        return self.level + self.slope * time

    def forward(self, time: Real) -> Real:
        """The instantaneous rate, if this is a line of zero rates."""
        return self.level + 2.0 * self.slope * time


@traced
def zero_line(points: TimedValues, time: Real, shift: Real) -> Line:
    """The piece of the curve of zero rates that holds just before `time`, with `shift` added."""
    level = slope = filled(time, 0.0)
    if points.entries > 0:
        (earlier, low), (later, high) = _around(points, time)
        slope = where(later > earlier, (high - low) / (later - earlier), 0.0)
        level = low - slope * earlier
    return Line(level + shift, slope)


@traced
def variance_line(points: TimedValues, time: Real, shift: Real) -> Line:
    """The piece of total variance that holds just before `time`, with `shift` added to every volatility."""
    level, slope = like(shift, filled(time, 0.0)), shift * shift
    if points.entries > 0:
        (earlier, low), (later, high) = _around(points, time)
        low, high = (low + shift) * (low + shift), (high + shift) * (high + shift)
        slope = where(later > earlier, (high * later - low * earlier) / (later - earlier), low)
        level = (low - slope) * earlier
    return Line(level, slope)


@traced
def varies(curve: Curve, expiry: Real) -> Flags:
    """Whether the curve differs anywhere before expiry from its value then."""
    differing = filled(expiry, 0.0)
    for index in span(0, curve.points.entries):
        time, value = curve.points.at(index)
        differing = differing + summed(where((time < expiry) & (abs(value - curve.at_expiry) > _ROUNDING), 1.0, 0.0))
    return differing > 0.0


@traced
def dip(curve: Curve, expiry: Real) -> Real:
    """How far the curve is below its value at expiry, at worst."""
    deepest = filled(expiry, 0.0)
    for index in span(0, curve.points.entries):
        time, value = curve.points.at(index)
        deepest = larger(greatest(where(time < expiry, curve.at_expiry - value, 0.0)), deepest)
    return deepest


@traced
def _around(points: TimedValues, time: Real) -> tuple[tuple[Real, Real], tuple[Real, Real]]:
    """The last point before `time` and the next one. Beyond the ends they are the same."""
    earlier = later = points.at(0)
    for index in range(1, points.entries):
        earlier, later = where(later[0] < time, (later, points.at(index)), (earlier, later))
    return where(later[0] < time, later, earlier), later
