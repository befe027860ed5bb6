"""The entry point for implied volatilities."""

from functools import partial

from numpy.typing import ArrayLike

from gpupricer.batch.arguments import Batch, terms_among
from gpupricer.batch.blocks import run_batch
from gpupricer.batch.options import GreeksLike, Options
from gpupricer.batch.small_calls import answered_directly
from gpupricer.lazy import is_lazy, lazily
from gpupricer.methods.base import Method
from gpupricer.methods.fallbacks import volatilities
from gpupricer.model.terms import NO_YIELD, FractionLike, ScheduleLike
from gpupricer.result import ImpliedResult
from gpupricer.status import Status

# The other statuses describe the quote, and a quote that no volatility explains is normal market data.
_WRONG_TERMS = (Status.MISSING_INPUT, Status.INVALID_INPUT, Status.EXPIRED)


def implied_volatility(
    *,
    price: ArrayLike,
    kind: ArrayLike,
    spot: ArrayLike | None = None,
    strike: ArrayLike,
    expiry: ArrayLike,
    rate: FractionLike,
    dividend_yield: FractionLike = NO_YIELD,
    dividends: ScheduleLike | None = None,
    exercise: ArrayLike = "american",
    exercise_times: ScheduleLike | None = None,
    upper_strike: ArrayLike | None = None,
    payout: ArrayLike = 1.0,
    forward: ArrayLike | None = None,
    events: ScheduleLike | None = None,
    proportional_dividends: ScheduleLike | None = None,
    dividend_model: ArrayLike = "spot",
    exercise_from: ArrayLike = 0.0,
    method: Method | str = "auto",
    tolerance: float | None = None,
    greeks: GreeksLike = False,
    backend: str = "auto",
    threads: int | None = None,
    errors: str = "raise",
) -> ImpliedResult:
    """The volatilities at which calls and puts are worth `price`. The other arguments are those of `gp.price`.

    Each volatility reprices its quote within the tolerance, and is within 0.0005 of the exact one; a European one is
    exact to rounding. A quote that has none gets NaN and a status, never an exception.

    Example:
        >>> import gpupricer as gp
        >>> result = gp.implied_volatility(price=[0.692299, 11], kind="put", spot=10, strike=10, expiry=0.25, rate=0.1)
        >>> result.volatility.round(3), gp.Status(result.status[1]).name
        (array([0.4, nan]), 'ABOVE_BOUND')
    """
    terms = terms_among(locals(), implied_volatility) | {"price": price}
    options = Options.checked(method, tolerance, greeks, backend, threads, errors)
    if (fields := answered_directly(terms | {"volatility": 0.0}, options, "volatility")) is not None:
        return ImpliedResult(**fields)
    if any(map(is_lazy, terms.values())):
        return ImpliedResult(**lazily(implied_volatility, terms, options, "volatility"))
    batch, finish = Batch(terms | {"volatility": 0.0}, is_quoted=True), partial(volatilities.find, options.method)
    return ImpliedResult(**run_batch(batch, options, ("volatility",), finish, raising=_WRONG_TERMS))
