"""Lists of pairs on a sheet, and the straight piece of a curve that holds at a time."""

from typing import NamedTuple

from gpupricer.kernels.rows import Layout
from gpupricer.lanes import Flags, Index, Real, Rows, filled, greatest, larger, like, span, traced, where

_ROUNDING = 1e-13


class Pairs(NamedTuple):
    """Each is a time and a number."""

    rows: Rows
    entries: Index

    @staticmethod
    def on(sheet: Rows, layout: Layout, name: str) -> "Pairs":
        return Pairs(sheet.after(layout.start(name)), getattr(layout, name))

    def at(self, index: Index) -> tuple[Real, Real]:
        return self.rows[index], self.rows[index + self.entries]


class Curve(NamedTuple):
    points: Pairs  # ascending in time. With none, the curve is 0.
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
def zero_line(points: Pairs, time: Real, shift: Real) -> Line:
    """The zero rates just before `time`."""
    level = slope = filled(time, 0.0)
    if points.entries > 0:
        (earlier, low), (later, high) = _around(points, time)
        slope = where(later > earlier, (high - low) / (later - earlier), 0.0)
        level = low - slope * earlier
    return Line(level + shift, slope)


@traced
def variance_line(points: Pairs, time: Real, shift: Real) -> Line:
    """The total variance just before `time`, with every volatility shifted."""
    level, slope = like(shift, filled(time, 0.0)), shift * shift
    if points.entries > 0:
        (earlier, low), (later, high) = _around(points, time)
        low, high = (low + shift) * (low + shift), (high + shift) * (high + shift)
        slope = where(later > earlier, (high * later - low * earlier) / (later - earlier), low)
        level = (low - slope) * earlier
    return Line(level, slope)


@traced
def varies(curve: Curve, expiry: Real) -> Flags:
    differing = filled(expiry, 0.0)
    for index in span(0, curve.points.entries):
        time, value = curve.points.at(index)
        differing = differing + greatest(where((time < expiry) & (abs(value - curve.at_expiry) > _ROUNDING), 1.0, 0.0))
    return differing > 0.0


@traced
def dip(curve: Curve, expiry: Real) -> Real:
    """How far it is below its value at expiry, at worst."""
    deepest = filled(expiry, 0.0)
    for index in span(0, curve.points.entries):
        time, value = curve.points.at(index)
        deepest = larger(greatest(where(time < expiry, curve.at_expiry - value, 0.0)), deepest)
    return deepest


@traced
def _around(points: Pairs, time: Real) -> tuple[tuple[Real, Real], tuple[Real, Real]]:
    """The last point before `time` and the next one. Beyond the ends they are the same."""
    earlier = later = points.at(0)
    for index in range(1, points.entries):
        earlier, later = where(later[0] < time, (later, points.at(index)), (earlier, later))
    return where(later[0] < time, later, earlier), later
