"""Numbers that carry their derivatives, so that a formula gives its own Greeks.

A choice is made on the value alone. So a derivative never straddles a change of policy, as a bump can.
"""

from collections.abc import Callable

from gpupricer.lanes.symbols import select
from gpupricer.lanes.values import Flags, Real


class Dual:
    """A value and its slopes. Those may be duals in turn, provided that all duals in a formula are nested alike."""

    __array_ufunc__ = None
    __slots__ = ("slopes", "value")

    def __init__(self, value: Real, slopes: tuple[Real, ...]) -> None:
        self.value, self.slopes = value, slopes

    def chained(self, value: Real, derivative: Real) -> "Dual":
        """A function of this number, from its value and its derivative here."""
        return Dual(value, tuple(_times(slope, derivative) for slope in self.slopes))

    def __add__(self, other: Real) -> "Dual":
        if not isinstance(other, Dual):
            return Dual(self.value + other, self.slopes)
        return Dual(self.value + other.value, tuple(map(_plus, self.slopes, other.slopes)))

    def __sub__(self, other: Real) -> "Dual":
        if not isinstance(other, Dual):
            return Dual(self.value - other, self.slopes)
        return Dual(self.value - other.value, tuple(map(_minus, self.slopes, other.slopes)))

    def __mul__(self, other: Real) -> "Dual":
        if not isinstance(other, Dual):
            return self.chained(self.value * other, other)
        pairs = zip(self.slopes, other.slopes, strict=True)
        slopes = tuple(_plus(_times(mine, other.value), _times(theirs, self.value)) for mine, theirs in pairs)
        return Dual(self.value * other.value, slopes)

    def __truediv__(self, other: Real) -> "Dual":
        return self.__mul__(1.0 / other)

    def __rtruediv__(self, other: Real) -> "Dual":
        inverse = 1.0 / self.value
        value = other * inverse
        return self.chained(value, -value * inverse)

    def __neg__(self) -> "Dual":
        return Dual(-self.value, tuple(_minus(0.0, slope) for slope in self.slopes))

    def __abs__(self) -> "Dual":
        return self.chained(abs(self.value), select(self < 0.0, -1.0, 1.0))

    def __rsub__(self, other: Real) -> "Dual":
        return (-self).__add__(other)

    __radd__, __rmul__ = __add__, __mul__

    def __lt__(self, other: Real) -> Flags:
        return plain(self) < plain(other)

    def __le__(self, other: Real) -> Flags:
        return plain(self) <= plain(other)

    def __gt__(self, other: Real) -> Flags:
        return plain(self) > plain(other)

    def __ge__(self, other: Real) -> Flags:
        return plain(self) >= plain(other)

    def __eq__(self, other: Real) -> Flags:  # type: ignore[override]
        return plain(self) == plain(other)

    def __ne__(self, other: Real) -> Flags:  # type: ignore[override]
        return plain(self) != plain(other)

    def __bool__(self) -> bool:
        raise TypeError("a number with derivatives is no condition; compare it, and use `where` or `any_lane`")


def plain(number: Real) -> Real:
    """The value, without derivatives."""
    return plain(number.value) if isinstance(number, Dual) else number


def value_of(number: Real) -> Real:
    """Without its outermost derivatives."""
    return number.value if isinstance(number, Dual) else number


def slope_of(number: Real, variable: int = 0) -> Real:
    """Its derivative by that one of the outermost `variables`."""
    return number.slopes[variable] if isinstance(number, Dual) else 0.0


def variables(*numbers: Real) -> tuple[Dual, ...]:
    """The numbers as those that derivatives are taken by, in this order."""
    places = range(len(numbers))
    return tuple(Dual(number, tuple(float(k == place) for k in places)) for place, number in enumerate(numbers))


def as_dual(number: Real, count: int) -> Dual:
    return number if isinstance(number, Dual) else Dual(number, (0.0,) * count)


def like(model: Real, number: Real) -> Real:
    """`number` with room for the derivatives that `model` has, as a variable that a loop will change needs."""
    if not isinstance(model, Dual):
        return number
    dual = as_dual(number, len(model.slopes))
    return Dual(like(model.value, dual.value), tuple(like(model.value, slope) for slope in dual.slopes))


def partwise(function: Callable[..., Real], *numbers: Real) -> Dual:
    """Applies a linear `function` to the values, and to each slope. At least one of the numbers is a dual."""
    count = next(len(number.slopes) for number in numbers if isinstance(number, Dual))
    duals = [as_dual(number, count) for number in numbers]
    slopes = zip(*(dual.slopes for dual in duals), strict=True)
    return Dual(
        function(*(dual.value for dual in duals)),
        tuple(0.0 if all(map(_is_zero, each)) else function(*each) for each in slopes),
    )


# A slope that is known to be zero stays the constant 0.0, and costs nothing.
def _is_zero(slope: Real) -> bool:
    return type(slope) is float and slope == 0


def _plus(first: Real, second: Real) -> Real:
    return second if _is_zero(first) else first if _is_zero(second) else first + second


def _minus(first: Real, second: Real) -> Real:
    return first if _is_zero(second) else -second if _is_zero(first) else first - second


def _times(slope: Real, factor: Real) -> Real:
    return 0.0 if _is_zero(slope) else slope * factor
