"""Made-up chains, each spoiled in one way. Tight quotes keep their prices, and what cannot be fitted says so."""

import numpy as np
import pandas as pd
import pytest
from known_smiles import RATE, SPOT, YIELD, assert_no_arbitrage, forward_at, known_chain
from real_fits import fit_quietly, share_inside, share_out_of_order
from spoiled_fits import widened, with_spot_off

import gpupricer as gp

EXPIRIES = (0.02, 0.04, 0.06, 0.08, 0.1, 0.25, 0.27, 0.5, 1.0)
PAID = [(0.05, 1.5), (0.3, 1.5), (0.55, 1.5), (0.8, 1.5)]
MARKET = {"rate": RATE, "dividends": PAID, "greeks": False}


@pytest.fixture(scope="module")
def chain():
    return known_chain(expiries=EXPIRIES, step=4, spread=0.002, dividends=PAID).query("100 < strike < 300")


def test_a_clean_chain_keeps_its_spot_and_has_no_warning(chain):
    fitted = gp.fit_chain(chain, **MARKET)
    assert (set(fitted.spot), set(fitted.status), share_inside(fitted, chain)) == ({SPOT}, {"ok"}, 1)
    assert (fitted.outside_quote == 0).all()


@pytest.mark.parametrize("error", [-0.02, -0.002, 0.002, 0.02])
@pytest.mark.parametrize("kinds", [["call", "put"], ["call"], ["put"]], ids="+".join)
def test_a_stale_spot_yields_to_the_quotes(chain, error, kinds):
    chain, known = chain[chain.kind.isin(kinds)], {} if len(kinds) == 2 else {"dividend_yield": YIELD}
    with pytest.warns(
        UserWarning, match=rf"contradict the spot of {SPOT * (1 + error):g}, so the fit takes (199.9|200)"
    ):
        fitted = gp.fit_chain(with_spot_off(chain, error), **MARKET, **known)
    assert fitted.spot.to_numpy() == pytest.approx(SPOT, abs=0.02)
    assert fitted.input_spot.to_numpy() == pytest.approx(SPOT * (1 + error))
    assert share_inside(fitted, chain) > 0.99


@pytest.mark.parametrize("exercise", ["american", "european"])
@pytest.mark.parametrize("terms", [{"dividend_yield": 0.35}, {"dividend_yield": -0.02}, {"dividends": [(0.1, 3.0)]}])
def test_borrowing_or_a_dividend_that_is_not_given_is_no_stale_spot(exercise, terms):
    quoted = known_chain(exercise=exercise, expiries=[0.04, 0.08, 0.25], step=5, **terms)
    assert set(fit_quietly(quoted, rate=RATE, greeks=False)[0].spot) == {SPOT}


@pytest.mark.parametrize("expiry", [0.02, 0.06, 0.1, 0.27, 1.0])
@pytest.mark.parametrize("bias", [-0.9, 0, 0.9])
def test_a_wide_expiry_leaves_the_others_alone(chain, expiry, bias):
    """Its mids may lie anywhere, so long as its quotes hold the truth."""
    is_wide = chain.expiry == expiry
    wide, shift = widened(chain, is_wide), bias * 0.006 * SPOT * is_wide
    wide = wide.assign(bid=(wide.bid + shift * (wide.bid > 0)).clip(lower=0), ask=wide.ask + shift)
    fitted = gp.fit_chain(wide, **MARKET)
    assert share_inside(fitted[~is_wide], chain[~is_wide]) > 0.995
    assert share_inside(fitted, wide) > 0.99


def test_wide_pairs_do_not_move_the_forward():
    quoted = known_chain(exercise="european", expiries=[1.0], step=1)
    is_wide = (quoted.kind == "call") & ~quoted.strike.between(207, 212)
    spoiled = quoted.assign(bid=(quoted.bid - 5 * is_wide).clip(lower=0), ask=quoted.ask + 15 * is_wide)
    assert gp.fit_chain(spoiled, rate=RATE).forward.to_numpy() == pytest.approx(forward_at(1.0), abs=0.05)


def test_a_stale_bid_in_a_wing_does_not_lift_later_expiries(chain):
    is_stale = (chain.expiry == 0.02) & (chain.kind == "call") & (chain.strike > 270)
    fitted, _ = fit_quietly(
        chain.assign(bid=chain.bid.mask(is_stale, 0.4), ask=chain.ask.mask(is_stale, 0.45)), **MARKET
    )
    assert share_inside(fitted[~is_stale], chain[~is_stale]) > 0.995
    assert (fitted.price <= fitted.ask)[fitted.expiry > 0.02].all()


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"spot": 1.01 * SPOT}, "contradict the spot that was given; leave out spot="),
        ({"rate": RATE + 0.06}, "rate"),
        ({"dividends": [(when, 3 * amount) for when, amount in PAID]}, "dividend"),
        ({"dividend_yield": 0.06}, "the dividend yield that was given"),
    ],
)
def test_a_wrong_term_is_a_poor_fit_with_its_cause_and_nothing_runs_away(chain, wrong, cause):
    fitted, warned = fit_quietly(chain, **MARKET | wrong)
    poor = fitted[fitted.status == "poor_fit"]
    assert any("poor_fit" in each and cause in each for each in warned)
    assert cause in poor.message.mode()[0]
    assert poor.price.notna().all()
    assert set(fitted.spot) == {wrong["spot"]} if "spot" in wrong else abs(fitted.spot - SPOT).max() < 1
    assert fitted.outside_quote.abs().max() < 0.06 * SPOT
    assert fitted.outside_quote[fitted.status == "ok"].abs().quantile(0.99) < 0.002 * SPOT


@pytest.mark.parametrize("seed", range(2))
def test_last_prices_from_other_days_do_not_run_away(chain, seed):
    random = np.random.default_rng(seed)
    age = random.exponential(1, len(chain)) * (1 + 20 * abs(np.log(chain.strike / SPOT)))
    then = {
        "spot": SPOT * np.exp(0.004 * np.sqrt(age) * random.normal(size=len(chain))),
        "expiry": chain.expiry + age / 365,
    }
    last = gp.price_chain(chain, **then, volatility="truth", dividend_yield=YIELD, **MARKET).price.round(2)
    fitted, warned = fit_quietly(chain.assign(last=last), quote="last", **MARKET)
    assert abs(fitted.price - chain.value).max() < 0.01 * SPOT
    assert any("single prices" in each for each in warned)
    excess = np.where(fitted.price > chain.ask, fitted.price - chain.ask, np.minimum(fitted.price - chain.bid, 0))
    assert fitted.outside_quote.to_numpy() == pytest.approx(excess)


@pytest.mark.parametrize("seed", range(3))
def test_noise_in_wide_quotes_leaves_no_longer_american_cheaper(seed):
    terms = {"rate": 0.003, "dividend_yield": 0.0}
    quoted = known_chain("stock", expiries=EXPIRIES, step=10, **terms).assign(as_of="2025-03-03")
    quoted["expiration"] = pd.Timestamp("2025-03-03") + pd.to_timedelta(np.ceil(365 * quoted.expiry), unit="D")
    lean = quoted.expiry.map(dict(zip(EXPIRIES, np.random.default_rng(seed).uniform(-0.2, 0.2, 9), strict=True)))
    middle = quoted.value + lean * (quoted.kind == "call") * (quoted.value > 1)
    half = np.minimum(0.02 + 0.3 * quoted.value, 0.6)
    fitted, _ = fit_quietly(quoted.assign(bid=(middle - half).clip(lower=0), ask=middle + half), rate=0.003)
    assert share_out_of_order(fitted) < 0.005
    assert share_inside(fitted, fitted) > 0.99


def test_futures_keep_their_own_volatilities():
    expiries, volatilities = np.linspace(0.1, 0.51, 6), [0.7, 0.8, 0.8, 0.5, 0.46, 0.44]
    futures = pd.DataFrame({"expiry": expiries, "forward": [3, 3.4, 3.6, 3.2, 3, 3], "truth": volatilities})
    chain = futures.merge(pd.DataFrame({"strike": np.arange(1.5, 6, 0.1)}), how="cross")
    chain["kind"] = np.where(chain.strike < chain.forward, "put", "call")
    value = gp.price_chain(chain, volatility="truth", rate=RATE).price
    chain = chain.assign(bid=(value - 0.002).clip(lower=0), ask=value + 0.002)
    assert share_inside(gp.fit_chain(chain, rate=RATE), chain) == 1
    market = gp.fit_market(chain, rate=RATE)
    assert market.volatility(strike=3, expiry=expiries) == pytest.approx(volatilities, abs=0.002)
    later = market.shifted(spot=0.1, rate=0.01, days=10)
    assert later.forward(expiry=expiries - 10 / 365) == pytest.approx(1.1 * futures.forward.to_numpy())


def test_futures_whose_quotes_are_in_order_are_kept_in_order():
    quoted = known_chain("stock", "european", step=5).drop(columns="spot")
    assert_no_arbitrage(gp.fit_smiles(quoted.assign(forward=forward_at(quoted.expiry)), rate=RATE))
