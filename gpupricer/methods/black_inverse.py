"""The Black–Scholes–Merton formula, inverted for the deviation."""

import numpy as np

from gpupricer.contracts import Floats

_MOST_ITERATIONS = 100


def implied_deviation(distance: Floats, time_value: Floats, precision: float = 1e-6) -> Floats:
    """The σ√T at which an option has this time value, in units of √(discounted forward · discounted strike).

    By parity the time value is the price b of the out-of-the-money option, whose `distance` |ln(F / K)| is all that
    matters. ln b is concave in the deviation, so Halley's method climbs safely from a lower bound. It converges
    cubically, so after a relative step below `precision` the error is about the cube of that.
    """
    from scipy.special import erfcx

    target = np.log(time_value)
    deviation = np.maximum(np.sqrt(2 * np.pi) * time_value, distance / np.sqrt(-2 * target))
    found, active = np.empty(len(target)), np.arange(len(target))
    for _ in range(_MOST_ITERATIONS):
        ratio, half = distance / deviation, deviation / 2
        # b = vega · spread, written so that nothing underflows in the wings.
        spread = np.sqrt(np.pi / 2) * (erfcx((ratio - half) / np.sqrt(2)) - erfcx((ratio + half) / np.sqrt(2)))
        newton = (target + (ratio * ratio + half * half) / 2 - np.log(spread / np.sqrt(2 * np.pi))) * spread
        bend = (ratio * ratio - half * half) / deviation - 1 / spread
        step = newton / np.maximum(1 + newton * bend / 2, 0.4)
        found[active] = deviation = deviation + step
        going = (np.abs(step) > precision * deviation).nonzero()[0]
        if not len(going):
            break
        if len(going) < len(active):
            active, distance, target, deviation = active[going], distance[going], target[going], deviation[going]
    return found
