"""What follows from the terms of some contracts, whether those are the host's arrays or a lane program's values."""

from typing import Any, Generic, TypeVar, cast

from gpupricer.lanes import sqrt
from gpupricer.model.payoffs import Kind
from gpupricer.model.terms import Exercise

Numbers = TypeVar("Numbers")
Booleans = TypeVar("Booleans")


class Derived(Generic[Numbers, Booleans]):
    """For a class that has the terms, `has_dividends`, and `varying`, which is None if nothing changes in time."""

    __slots__ = ()

    @property
    def is_american(self: Any) -> Booleans:
        return cast(Booleans, self.exercise == Exercise.AMERICAN)

    @property
    def is_vanilla(self: Any) -> Booleans:
        return cast(Booleans, self.kind <= Kind.PUT)

    @property
    def has_drops(self: Any) -> Booleans:
        """Whether the lognormal part of the spot drops by cash dividends, as it does unless they are escrowed."""
        is_flat = self.varying is None
        return cast(Booleans, self.has_dividends if is_flat else self.has_dividends & ~self.varying.is_escrowed)

    @property
    def carry(self: Any) -> Numbers:
        return cast(Numbers, self.rate - self.dividend_yield)

    @property
    def total_volatility(self: Any) -> Numbers:
        """The standard deviation of the logarithm of the spot at expiry: σ√T, with the variance of any events."""
        if self.varying is None:
            return cast(Numbers, self.volatility * sqrt(self.expiry))
        return cast(Numbers, sqrt(self.volatility * self.volatility * self.expiry + self.varying.event_variance))
