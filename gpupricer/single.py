"""A short cut for one plain call or put, for which setting up arrays would cost many times more than pricing.

It applies the default method's own functions to scalars. Whatever is not plain goes the ordinary way.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpupricer.backends import choose_backend
from gpupricer.backends.base import Backend
from gpupricer.checks import is_in_range
from gpupricer.contracts import Contracts, Exercise, Kind
from gpupricer.labels import SPELLINGS
from gpupricer.methods import boundary, calibration
from gpupricer.methods.analytic import black_scholes
from gpupricer.methods.auto import Auto
from gpupricer.methods.base import Job
from gpupricer.methods.exercise import as_puts, waits_without_dividends
from gpupricer.options import Options
from gpupricer.result import Result
from gpupricer.status import Failures

_POSITIVE = ("spot", "strike", "expiry", "volatility")
_LEAST_POSITIVE = 1e-6  # anything smaller may be degenerate
_SCALARS = (float, int, np.float64, np.float32, np.int64, np.int32)
_NO_DATES = np.empty((1, 0))
_FIRST_COLUMN = np.zeros(1, dtype=np.intp)


def price_single(terms: Mapping[str, Any], options: Options) -> Result | None:
    if not isinstance(options.method, Auto) or options.greeks or options.backend == "cupy":
        return None
    if (contract := _plain_contract(terms, options.tolerance)) is None:
        return None
    backend = choose_backend(options.backend, 1, gpu_pays=False)
    with np.errstate(all="ignore"):
        price = _price(contract, backend)
    return Result(price=np.array(price), status=np.zeros((), np.int8), backend=backend.name) if price < np.inf else None


def _price(contract: Contracts, backend: Backend) -> Any:
    """NaN unless it has a closed form or is within the boundary method's table."""
    _, _, rate, dividend_yield = as_puts(contract)
    if contract.exercise == Exercise.EUROPEAN or waits_without_dividends(rate, dividend_yield):
        return black_scholes(contract, Job(backend, Failures()))[0]
    put = boundary.put_terms(contract)
    if rate < 0 or (tier := calibration.tiers_for(put, contract.tolerance)) < 0:
        return math.nan
    groups = [(boundary.rule_for(calibration.TIERS[tier]), _FIRST_COLUMN)]
    return boundary.prices_from(contract, boundary.solve_groups(put[:, None], groups, backend).value[0])


def _plain_contract(terms: Mapping[str, Any], tolerance: float) -> Contracts | None:
    """A `Contracts` whose fields are scalars."""
    if not (isinstance(terms["kind"], str) and isinstance(terms["exercise"], str)):
        return None
    if type(terms["payout"]) not in _SCALARS:
        return None
    if not (terms["dividends"] is terms["exercise_times"] is terms["upper_strike"] is None):
        return None
    kind = SPELLINGS["kind"].get(terms["kind"].lower())
    exercise = SPELLINGS["exercise"].get(terms["exercise"].lower())
    if kind not in (Kind.CALL, Kind.PUT) or exercise not in (Exercise.AMERICAN, Exercise.EUROPEAN):
        return None
    numbers = []
    for name in (*_POSITIVE, "rate", "dividend_yield"):
        value = terms[name]
        if type(value) not in _SCALARS or not is_in_range(name, value):
            return None
        numbers.append(np.float64(value))
    _, strike, *_, dividend_yield = numbers
    if min(numbers[: len(_POSITIVE)]) < _LEAST_POSITIVE or dividend_yield > 1:  # so high a yield is due a warning
        return None
    fields: Any = (0, kind, exercise, *numbers, strike, 1.0, tolerance, _NO_DATES, _NO_DATES, _NO_DATES)
    return Contracts._make(fields)
