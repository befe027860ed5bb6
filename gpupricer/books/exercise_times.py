"""The first time before expiry at which an option is best exercised, if the spot stays but for its dividends.

Between two dividends that is usually so from the start, as for a put, or from some day to the end, as for a call or in
the last period. So each period's first and last days are tried, and a bisection finds the day in between.
"""

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.batch.options import OptionKeywords
from gpupricer.books.revaluation import JUST_BEFORE, is_best_exercised
from gpupricer.market.carry import Carry, after_payments
from gpupricer.market.terms import Terms
from gpupricer.model.curves import DAYS_PER_YEAR
from gpupricer.model.terms import PAIRS, Exercise

_DAY = 1 / DAYS_PER_YEAR


def exercise_times(carry: Carry, terms: Terms, options: OptionKeywords) -> Floats:
    """In years, and NaN for never. Each contract keeps the rate, the yield and the volatility that it has to expiry."""
    found, expiry = np.full(terms.count, np.nan), terms.numbers("expiry")
    curved = [name for name in ("rate", "dividend_yield", "volatility") if getattr(terms, name) is not None]
    terms = terms.but(**{name: terms.numbers(name) for name in curved})
    payments = carry.payments(float(np.max(expiry, initial=0.0, where=np.isfinite(expiry))) + _DAY)
    starts = [0.0, *(payment.time + _DAY for payment in payments)]
    for paid, (start, end) in enumerate(zip(starts, [*(payment.time for payment in payments), np.inf], strict=True)):
        spots = terms.numbers("forward" if carry.is_of_futures else "spot")
        spots = after_payments(spots, payments[:paid])
        meets_end = expiry >= (payments[paid].felt_from if paid < len(payments) else np.inf)
        last = np.maximum(np.where(meets_end, end - JUST_BEFORE, expiry - _DAY), 0.0)
        is_in_money = terms.signs * (spots - terms.numbers("strike")) > 0
        is_open = np.isnan(found) & is_in_money & (terms.styles == Exercise.AMERICAN) & (last + JUST_BEFORE >= start)
        if len(rows := np.flatnonzero(is_open & np.isfinite(last))):
            found[rows] = _first_in(terms.take(rows), spots[rows], np.minimum(start, last[rows]), last[rows], options)
    return found


def _first_in(terms: Terms, spots: Floats, first: Floats, last: Floats, options: OptionKeywords) -> Floats:
    def is_best(rows: Ints, times: Floats) -> Mask:
        return is_best_exercised(_later(terms.take(rows), spots[rows], times), spots[rows], options)

    everyone = np.arange(terms.count)
    at_first, at_last = is_best(everyone, first), is_best(everyone, last)
    # In days before the last: exercise is best at `near`, and is not at `far`.
    near, far = np.zeros(terms.count), np.ceil((last - first) / _DAY - 1e-6)
    while len(rows := np.flatnonzero(at_last & ~at_first & (far > near + 1))):
        middle = (near[rows] + far[rows]) // 2
        is_so = is_best(rows, last[rows] - middle * _DAY)
        near[rows], far[rows] = np.where(is_so, middle, near[rows]), np.where(is_so, far[rows], middle)
    return np.where(at_first, first, np.where(at_last, last - near * _DAY, np.nan))


def _later(terms: Terms, spots: Floats, years: Floats) -> Terms:
    lists = {}
    for name in (name for name in PAIRS if getattr(terms, name) is not None):
        times, sizes = np.moveaxis(getattr(terms, name), -1, 0)
        times = times - years[:, None]
        lists[name] = np.stack([times, sizes], axis=-1) * (times > 0)[..., None]
    return terms.but(expiry=terms.numbers("expiry") - years, spot=None if terms.spot is None else spots, **lists)
