"""The default method with cash dividends: at its edges, in its tails, and as the inputs move."""

import numpy as np
import pytest
from batches import mixed_batch, mixes_styles
from fresh_draws import DAY, by_grid, by_stepped_grid, draw, with_clusters, with_still_weekends
from quadrature import SPOT, by_quadrature
from real_chains import needs_real_chains, real_chain
from scipy.special import ndtr
from tables import GREEKS, TABLE_ERROR, error, scale_free, table, terms_of
from workloads import SPY_MARKET

import gpupricer as gp
from gpupricer.batch.blocks import _BatchRun
from gpupricer.kernels.lattice import sizing
from gpupricer.methods.fallbacks import refined_grid


@pytest.fixture
def left_to_host(monkeypatch):
    """The sizes of the batches that the kernels have not answered."""
    sizes, finish = [], _BatchRun._on_host
    monkeypatch.setattr(_BatchRun, "_on_host", lambda *given: sizes.append(len(given[2])) or finish(*given))
    return sizes


@pytest.fixture
def on_refined_grid(monkeypatch):
    """Options with which every contract with a dividend goes where those that are too hard for the lattice do."""
    monkeypatch.setattr(sizing, "_MOST_DATES", 0.0)
    calls, refine = [], refined_grid.value
    monkeypatch.setattr(refined_grid, "value", lambda *given: calls.append(given) or refine(*given))
    yield {"backend": "numpy"}
    assert calls


def assert_meets(rows, **options):
    terms = terms_of(rows)
    found = gp.price(**terms, greeks=True, **options)
    assert error(found.price, rows.value, terms).max() < 1e-5
    for name, factor in scale_free(terms).items():
        assert name not in rows or (abs(getattr(found, name) - rows[name]) * factor).max() < 1e-2, name


@pytest.mark.parametrize("backend", ["numba", "numpy"])
@pytest.mark.parametrize("row", range(len(table("edges"))))
def test_each_edge(row, backend):
    assert_meets(table("edges")[row : row + 1], backend=backend)


@pytest.mark.parametrize("case", ["dividend at expiry", "rho in the money"])
def test_the_edges_on_the_refined_grid(case, on_refined_grid):
    assert_meets(table("edges").query("case == @case"), **on_refined_grid)


def assert_agrees_with(reference, terms):
    found = gp.price(**terms, greeks=True)
    assert error(found.price, reference(terms), terms).max() < 1e-5
    expected = by_stepped_grid(terms, greeks=True)
    for name, factor in scale_free(terms).items():
        assert (abs(getattr(found, name) - expected[name]) * factor).max() < 1e-2, name


def test_weekly_dividends_of_more_than_half_the_spot_stay_on_the_lattice(left_to_host):
    fund = {"kind": ["put", "put", "call"], "strike": [40, 70, 70], "spot": 100.0, "expiry": 1.0, "volatility": 0.6}
    fund = {name: np.resize(values, 3) for name, values in (fund | {"rate": 0.04}).items()}
    fund["dividends"] = [((week + 0.5) * 7 * DAY, 1.5) for week in range(52)]
    gp.price(**fund, greeks=True)
    assert not left_to_host
    assert_agrees_with(by_grid, fund)


def test_weekends_without_variance_stay_on_the_lattice(left_to_host):
    random = np.random.default_rng(0)
    terms = with_still_weekends(random, draw(random, 6, expiry=(0.02, 0.15)))
    gp.price(**terms, greeks=True)
    assert not left_to_host
    assert_agrees_with(by_stepped_grid, terms)


def quarterly_put(spot, strike, expiry, rate, dividend_yield, first, amount):
    terms = {"kind": "put", "spot": spot, "strike": strike, "expiry": expiry, "rate": rate}
    return terms | {"dividend_yield": dividend_yield, "dividends": [(first + k / 4, amount) for k in range(10)]}


# Puts whose next dividend is worth a little less than the interest until then, so that a boundary sweeps by the spot
# about today. Each has its volatility, price, theta and rho from Crank–Nicolson on 30,000 cells.
SWEPT = [
    ((121.634482, 196.560399, 2.327665, 0.077992, 0.038573, 0.012337, 0.131136), 0.255971, (74.925917, 0, 0)),
    ((18.242441, 52.503356, 1.202957, 0.046191, 0.053622, 0.075153, 0.108982), 0.367693, (34.261032, 0.9826, -2.6833)),
    ((49.125237, 243.16304, 1.543768, 0.049042, 0.058062, 0.020645, 0.187793), 0.333674, (194.03819, 9.0733, -5.0185)),
]


@pytest.mark.parametrize(("put", "volatility", "expected"), SWEPT)
def test_a_boundary_that_sweeps_by_the_spot_before_a_dividend(put, volatility, expected):
    terms = quarterly_put(*put) | {"volatility": volatility}
    found, factors, (price, theta, rho) = gp.price(**terms, greeks=True), scale_free(terms), expected
    assert error(found.price, price, terms) < 2e-6
    assert abs(found.theta - theta) * factors["theta"] < 2e-3
    assert abs(found.rho - rho) * factors["rho"] < 2e-3


@pytest.mark.parametrize(("put", "volatility", "expected"), SWEPT)
def test_a_quote_there_is_too_flat_for_a_volatility(put, volatility, expected):
    assert gp.implied_volatility(price=expected[0], **quarterly_put(*put)).status == gp.Status.INDETERMINATE


def test_a_volatility_beside_the_boundary_four_days_before_a_dividend():
    """The quote is from Crank–Nicolson on 12,000 cells."""
    put = quarterly_put(225.6478666, 579.12921756, 2.21591536, 0.05332389, 0, 0.01114313, 0.33443362)
    assert gp.implied_volatility(price=353.48300546, **put).volatility == pytest.approx(0.50365402, abs=2e-4)


def test_a_dividend_at_expiry_moves_the_strikes_of_other_payoffs():
    terms = {"kind": ["cash_call", "cash_put", "call_spread", "put_spread", "supershare"], "exercise": "european"}
    terms |= {"spot": 100, "expiry": 1, "volatility": 0.4, "rate": 0.03}
    found = gp.price(**terms, strike=95, upper_strike=110, dividends=[(1, 4.3)]).price
    expected = gp.price(**terms, strike=99.3, upper_strike=114.3, method="analytic").price
    assert (abs(found - expected) / [1, 1, 100, 100, 1 / 15]).max() < 1e-5


def test_a_gamma_from_the_users_own_bumps():
    terms = {"kind": "put", "strike": 100, "expiry": 1, "volatility": 0.25, "rate": 0.045}
    terms["dividends"] = [(20 / 365 + quarter / 4, 0.5) for quarter in range(4)]
    spots = np.linspace(85, 125, 801)
    below, here, above = gp.price(**terms, spot=spots + np.array([[-0.1], [0], [0.1]])).price
    bumped = (below - 2 * here + above) / 0.01
    assert bumped[[200, 300, 400]] == pytest.approx([0.0185, 0.0169, 0.0149], rel=0.01)
    expected = gp.price(**terms, spot=spots[::20], greeks=True, method=gp.CrankNicolson(2000, 500)).gamma
    assert (abs(bumped / np.interp(spots, spots[::20], expected) - 1) < 0.1).mean() >= 0.99


@mixes_styles
@pytest.mark.parametrize(("kind", "exercise"), [("put", "european"), ("call", "american"), ("put", "bermudan")])
@pytest.mark.parametrize("end", ["today", "expiry"])
def test_an_event_within_a_day_of_an_end(kind, exercise, end):
    random, count = np.random.default_rng(11), 40
    expiry, volatility = 10 ** random.uniform(-1.5, 0.4, count), 10 ** random.uniform(-1, -0.1, count)
    strike = SPOT * np.exp(random.normal(size=count) * volatility * np.sqrt(expiry))
    terms = {"strike": strike, "expiry": expiry, "volatility": volatility, "rate": random.uniform(0.001, 0.08, count)}
    gap = 10 ** random.uniform(-2, 0, count) / 365
    when, dividend = gap if end == "today" else expiry - gap, 3 * random.random(count) * (exercise != "bermudan")
    events = {"dividends": np.column_stack([when, dividend])[:, None], "exercise_times": when[:, None]}
    found = gp.price(kind=kind, exercise=exercise, spot=SPOT, **terms, **events).price
    sign = 1 if kind == "call" else -1
    expected = np.vectorize(by_quadrature)(sign, *terms.values(), when, dividend, exercise != "european")
    assert (abs(found - expected) / np.maximum(SPOT, strike)).max() < 1e-5


def test_volatilities_far_out_of_the_money():
    random, count = np.random.default_rng(4), 400
    expiry, volatility = 10 ** random.uniform(-2, 0.3, count), 10 ** random.uniform(-1.1, 0, count)
    sign, when, dividend = (
        random.choice([-1, 1], count),
        expiry * random.uniform(0.02, 0.98, count),
        2.5 * random.random(count),
    )
    strike = (100 - dividend) * np.exp(sign * random.uniform(0, 4.5, count) * volatility * np.sqrt(expiry))
    # Without a rate, and as one integral of Black's formula.
    draws, rest = np.linspace(-12, 12, 2401)[:, None], volatility * np.sqrt(expiry - when)
    spots = np.maximum(100 * np.exp(volatility * np.sqrt(when) * draws - volatility**2 * when / 2) - dividend, 1e-300)
    plus = np.log(spots / strike) / rest + rest / 2
    values = sign * (spots * ndtr(sign * plus) - strike * ndtr(sign * (plus - rest)))
    quotes = (values * np.exp(-(draws**2) / 2)).sum(axis=0) * 0.01 / np.sqrt(2 * np.pi)
    terms = {"kind": np.where(sign > 0, "c", "p"), "spot": 100, "strike": strike, "expiry": expiry, "rate": 0}
    found = gp.implied_volatility(
        price=quotes, **terms, exercise="european", dividends=np.column_stack([when, dividend])[:, None]
    )
    assert found.ok.mean() > 0.98
    assert np.nanmax(abs(found.volatility - volatility)) < 5e-4


def test_the_order_and_the_padding_of_a_schedule_change_nothing():
    terms = {
        "kind": ["call", "put"],
        "spot": 100,
        "strike": 98,
        "expiry": 1,
        "volatility": 0.3,
        "rate": 0.05,
        "greeks": True,
    }
    tidy = gp.price(**terms, dividends=[(0.25, 1), (0.75, 2)])
    untidy = gp.price(**terms, dividends=[(1.5, 9), (0.75, 0.5), (np.nan, 0), (0.25, 1), (-1, 3), (0.75, 1.5), (0, 4)])
    for name in ("price", *GREEKS):
        assert getattr(untidy, name) == pytest.approx(getattr(tidy, name), abs=1e-4)


def test_numpy_and_numba_agree_on_every_output():
    terms = mixed_batch(60, seed=3)
    fast, plain = (gp.price(**terms, greeks=True, backend=name) for name in ("numba", "numpy"))
    assert error(fast.price, plain.price, terms).max() < 1e-9
    for name, factor in scale_free(terms).items():
        assert (abs(getattr(fast, name) - getattr(plain, name)) * factor).max() < 1e-7, name
    del terms["volatility"]
    fast, plain = (gp.implied_volatility(price=fast.price, **terms, backend=name) for name in ("numba", "numpy"))
    assert (fast.status == plain.status).all()
    assert fast.volatility == pytest.approx(plain.volatility, abs=1e-7, nan_ok=True)


@pytest.mark.parametrize(("name", "solved"), [("vanilla", 2004), ("dividends", 498), ("edges", 8)])
def test_the_kernels_answer_every_row_of_a_table(name, solved, left_to_host):
    terms, values = terms_of(table(name)), table(name).value
    assert error(gp.price(**terms, greeks=True).price, values, terms).max() < 1e-5 + TABLE_ERROR
    del terms["volatility"]
    assert gp.implied_volatility(price=values, **terms, greeks=True).ok.sum() >= solved
    assert not left_to_host


@needs_real_chains
def test_the_kernels_answer_every_row_of_a_real_chain(left_to_host):
    found = gp.implied_chain(real_chain("cboe_spy_2023-09-14.csv"), **SPY_MARKET)
    assert (found.status == "ok").sum() >= 4547
    assert not left_to_host


def test_dates_close_together():
    """A short stage between them has close nodes, but must still reach as far as its neighbours read."""
    random = np.random.default_rng(0)
    terms = with_clusters(random, draw(random, 200, expiry=(0.02, 2.5)))
    assert error(gp.price(**terms).price, by_grid(terms, cells=1200), terms).max() < 1e-5


@pytest.mark.parametrize(("strike", "volatility"), [(115.42, 0.346), (631.18, 0.717)])
def test_a_run_of_dividends_just_before_expiry(strike, volatility):
    """Each move to new nodes smears the strike's kink, which must not reach the edge."""
    times = [2.06e-06, 4.98e-04, 0.4395, 0.4569, 0.878423462, 0.878436431, 0.878437696]
    terms = {"kind": "call", "exercise": "european", "spot": 100, "strike": strike, "expiry": 0.87886054, "rate": 0.043}
    terms |= {"volatility": volatility, "dividends": [(time, 0.1667) for time in times]}
    assert error(gp.price(**terms, tolerance=1e-6).price, by_grid(terms), terms) < 1e-6


@pytest.mark.parametrize("name", ["edges", "dividends"])
def test_rounding_chooses_no_branch(name):
    """Processors round differently, and a last digit of the volatility does what they do."""
    terms = terms_of(table(name))
    first, *others = (
        gp.price(**terms | {"volatility": terms["volatility"] * (1 + digits * 2.0**-52)}).price for digits in range(12)
    )
    assert max(error(other, first, terms).max() for other in others) < 1e-11
