"""One expiry's mixture on a given grid, from its bands and its limits."""

import math

from gpupricer.kernels.matrices import Matrix, columns_of, multiply
from gpupricer.kernels.smiles.lognormals import Components, fill_prices, rebalance
from gpupricer.kernels.smiles.prior import Wings, fill_roughness, guess_weights
from gpupricer.kernels.smiles.weights import MOMENTS, LimitRows, QuoteRows, WeightsProblem, fit_weights
from gpupricer.lanes import Index, Rows, any_lane, exp, filled, larger, log, real, scratch, span, summed, traced
from gpupricer.lanes.kernel import Routine

_LEAST_LOG_SCALE = -100.0  # of a quoted strike's prices, whose squares must not underflow


@traced
def _fit_expiry(
    size: Index,
    grid: Rows,
    numbers: Rows,
    band_count: Index,
    bands: Rows,
    limit_count: Index,
    limit_table: Rows,
    most_steps: Index,
    weights: Rows,
    misses: Rows,
    log_prices: Rows,
) -> None:
    """Fills in the weights, each band's miss in its own scale, and the log price at each limit.

    Args:
        grid: the components' centres, then their widths, and then the gaps around them.
        numbers: the fields of `Wings`, and then a factor for the cost of roughness.
        bands: their moneyness in order; then each one's low, high, scale and trust, and 1 if it is vouched for.
        limit_table: their moneyness, and then the fields of a `Limit`.
        most_steps: with hinges.
    """
    model, wings = numbers[0], Wings(*(numbers[place] for place in range(len(Wings._fields))))
    (centres, widths, gaps), (moneyness, *band_columns) = columns_of(grid, size, 3), columns_of(bands, band_count, 6)
    limit_moneyness, limit_log_prices, *limit_columns = columns_of(limit_table, limit_count, 4)
    guess, roughness = Components(size, scratch(size, model), centres, widths), Matrix.blank(size, size, model)
    at_strikes, at_limits = Matrix.blank(MOMENTS + band_count, size, model), Matrix.blank(limit_count, size, model)
    rows, log_scales, scaled_limits = (scratch(count, model) for count in (band_count, limit_count, limit_count))

    guess_weights(guess, gaps, wings)
    fill_roughness(roughness, centres, wings, numbers[len(Wings._fields)])
    _fill_moments(guess, at_strikes)
    used, last_strike = MOMENTS, filled(model, -math.inf)
    for place in range(band_count):
        if any_lane(moneyness[place] > last_strike):
            prices = at_strikes.row(used)
            scale = exp(larger(fill_prices(guess, moneyness[place], prices), _LEAST_LOG_SCALE))
            for component in span(0, size):
                prices[component] = scale * prices[component]
            used, last_strike = used + 1, moneyness[place]
        rows[place] = real(used - 1)
    for place in range(limit_count):
        log_scales[place] = fill_prices(guess, limit_moneyness[place], at_limits.row(place))
        scaled_limits[place] = limit_log_prices[place] - log_scales[place]

    quotes = QuoteRows(band_count, [rows, *band_columns], at_strikes._replace(rows=used))
    limits = LimitRows([scaled_limits, *limit_columns], at_limits)
    fit_weights(WeightsProblem(guess.weights, roughness, quotes, limits, weights), most_steps)
    rebalance(guess._replace(weights=weights))
    for each in (quotes, limits):
        multiply(each.component_prices, weights, each.prices)
    for place in span(0, band_count):
        misses[place] = quotes.band(place).miss(quotes.in_scales(quotes.prices, place))
    for place in span(0, limit_count):
        log_prices[place] = log_scales[place] + log(limits.prices[place])


@traced
def _fill_moments(guess: Components, rows: Matrix) -> None:
    """What each component adds to the mass, and to the mean's excess over 1 in a unit of its usual size."""
    unit = filled(guess.weights[0], 0.0)
    for place in span(0, guess.size):
        unit = unit + summed(guess.weights[place] * abs(exp(guess.centres[place]) - 1.0))
    for place in span(0, guess.size):
        rows.row(0)[place], rows.row(1)[place] = 1.0, (exp(guess.centres[place]) - 1.0) / unit


fit_expiry = Routine("fit_expiry", _fit_expiry)
