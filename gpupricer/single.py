"""A short cut for one plain call or put, for which setting up arrays would cost many times more than pricing.

It applies the default method's own functions to scalars. Whatever is not plain goes the ordinary way.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpupricer.backends import choose_backend
from gpupricer.checks import is_in_range
from gpupricer.contracts import Contracts, Exercise, Kind
from gpupricer.methods import boundary, calibration
from gpupricer.methods.analytic import black_scholes
from gpupricer.methods.auto import Auto
from gpupricer.methods.base import Job
from gpupricer.methods.exercise import waits_without_dividends
from gpupricer.options import Options
from gpupricer.result import Failures, Result

_KINDS = {"call": Kind.CALL, "put": Kind.PUT}
_STYLES = {"american": Exercise.AMERICAN, "european": Exercise.EUROPEAN}
_NUMBERS = ("spot", "strike", "expiry", "volatility", "rate", "dividend_yield")
_NO_DATES = np.empty((1, 0))


def price_single(terms: Mapping[str, Any], options: Options) -> Result | None:
    if (contract := _plain_contract(terms, options)) is None:
        return None
    backend = choose_backend(options.backend, options.threads, gpu_pays=False)
    is_put = contract.kind == Kind.PUT
    rates = (contract.rate, contract.dividend_yield)[:: 1 if is_put else -1]
    with np.errstate(all="ignore"):
        if contract.exercise == Exercise.EUROPEAN or waits_without_dividends(*rates):
            price = black_scholes(contract, Job(backend, Failures()))[0]
        else:
            put = boundary.put_terms(contract)
            if rates[0] < 0 or (tier := calibration.tiers_for(put, contract.tolerance)) == calibration.UNCALIBRATED:
                return None
            _, value = boundary.values_by(boundary.rule_for(calibration.TIERS[int(tier)]), put[:, None], backend)
            price = boundary.prices_from(contract, value[0])
    return Result(price=np.array(price), status=np.zeros((), np.int8), backend=backend.name) if price < np.inf else None


def _plain_contract(terms: Mapping[str, Any], options: Options) -> Contracts | None:
    if not isinstance(options.method, Auto) or options.greeks or options.backend == "cupy":
        return None
    kind, style = terms["kind"], terms["exercise"]
    if not (isinstance(kind, str) and isinstance(style, str) and kind in _KINDS and style in _STYLES):
        return None
    if any(terms[name] is not None for name in ("dividends", "exercise_times", "upper_strike")):
        return None
    if not all(
        type(terms[name]) in (int, float, np.float64) and is_in_range(name, terms[name])
        for name in (*_NUMBERS, "payout")
    ):
        return None
    numbers: Any = [np.float64(terms[name]) for name in _NUMBERS]
    if min(numbers[:4]) < 1e-6 or numbers[5] > 1:  # degenerate, or due a warning
        return None
    fields: Any = (0, _KINDS[kind], _STYLES[style], *numbers, numbers[1], 1.0, options.tolerance, *[_NO_DATES] * 3)
    return Contracts._make(fields)
