"""`fit_chain`, and `spot="implied"`."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from known_smiles import MODELS, RATE, SPOT, YIELD, assert_no_arbitrage, forward_at, gap_to_truth, known_chain
from real_chains import FOLDER, needs_real_chains
from real_fits import MARKETS, read, share_inside, share_out_of_order, with_strikes_hidden

import gpupricer as gp

ADDED = "forward dividend_yield bid_volatility ask_volatility fitted_volatility price delta gamma vega theta rho"


@pytest.fixture(scope="module")
def chain():
    return known_chain()


@pytest.mark.parametrize("exercise", ["american", "european"])
@pytest.mark.parametrize("model", MODELS)
def test_every_row_gets_its_price(model, exercise):
    quoted = known_chain(model, exercise)
    fitted = gp.fit_chain(quoted, rate=RATE)
    terms = ["input_spot", "dividends", "rate"]
    assert list(fitted) == [*quoted, *terms, *ADDED.split(), "outside_quote", "status", "message"]
    assert (fitted.dividends == "").all()
    assert (fitted.status == "ok").all()
    assert (fitted.message == "").all()
    assert gap_to_truth(fitted) < 0.003
    assert fitted.price.between(fitted.bid, fitted.ask).all()
    assert fitted.forward.to_numpy() == pytest.approx(forward_at(fitted.expiry), rel=1e-4)


def test_the_columns_are_what_the_other_functions_give(chain):
    fitted = gp.fit_chain(pl.from_pandas(chain), rate=RATE, greeks="all", units="desk").to_pandas()
    terms = chain.assign(dividend_yield=fitted.dividend_yield, volatility=fitted.fitted_volatility)
    priced = gp.price_chain(terms, rate=RATE, greeks="all", units="desk")
    for name in ("price", "delta", "theta", "vanna", "exercise_now"):
        assert fitted[name].to_numpy() == pytest.approx(priced[name], abs=1e-7)
    for side in ("bid", "ask"):
        expected = gp.implied_chain(terms, side, rate=RATE).implied_volatility
        assert fitted[f"{side}_volatility"].to_numpy() == pytest.approx(expected, abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("seed", range(4))
def test_dirty_quotes_do_not_bend_the_smile(chain, seed):
    random = np.random.default_rng(seed)
    fault, factor = random.integers(0, 40, len(chain)), random.choice([0.5, 0.8, 1.2, 3], len(chain))
    stale = np.where(fault <= 1, factor, 1)
    bid, ask = np.where(fault == 2, [chain.ask + 0.5, chain.bid], [chain.bid * stale, chain.ask * stale])
    dirty = chain.assign(bid=np.where(fault == 3, 0, bid), ask=np.where(fault == 4, np.nan, ask))
    fitted = gp.fit_chain(pd.concat([dirty, dirty[fault % 5 == 0]], ignore_index=True), rate=RATE)
    assert (fitted.status == "ok").all()
    assert gap_to_truth(fitted) < 0.003


@pytest.mark.parametrize("expiry", [0.08, 0.5, 2.0])
@pytest.mark.parametrize("strikes", [[], [200], [180, 200, 220]])
def test_a_thin_expiry_borrows_and_says_so(chain, expiry, strikes):
    is_thin = chain.expiry == expiry
    is_hidden = is_thin & ~chain.strike.isin(strikes)
    fitted = gp.fit_chain(chain.assign(bid=chain.bid.mask(is_hidden), ask=chain.ask.mask(is_hidden)), rate=RATE)
    assert (fitted.status == "ok").all()
    assert (fitted.message.str.contains("borrows") == is_thin).all()
    assert gap_to_truth(fitted[~is_thin]) < 0.003
    assert gap_to_truth(fitted[is_thin]) < (0.006 if expiry == 0.5 else 0.06)
    assert fitted.price.between(chain.bid, chain.ask)[~is_hidden].all()


def test_a_stale_expiry_is_overruled(chain):
    is_stale = chain.expiry == 0.25
    value = gp.price_chain(chain, volatility=3 * chain.truth, rate=RATE, dividend_yield=YIELD).price
    stale = chain.assign(bid=chain.bid.mask(is_stale, value - 0.1), ask=chain.ask.mask(is_stale, value + 0.1))
    with pytest.warns(UserWarning, match="poor_fit on .* of 1 expiry.*out of order"):
        fitted = gp.fit_chain(stale, rate=RATE)
    assert (fitted.message.str.contains("out of order") == is_stale).all()
    assert set(fitted.status[~is_stale]) == {"ok"}
    assert gap_to_truth(fitted) < 0.01


@pytest.mark.parametrize("column", ["last", "Settlement", "mid"])
@pytest.mark.parametrize("sides", [{}, {"bid": 0.0, "ask": 0.0}])
def test_single_prices_are_fitted_where_there_is_no_bid_or_ask(chain, column, sides):
    fitted = gp.fit_chain(
        chain.drop(columns=["bid", "ask"]).assign(**{column: chain.value.round(2)}, **sides), rate=RATE
    )
    assert gap_to_truth(fitted) < 0.003
    assert fitted.bid_volatility.isna().all()


def test_rows_with_nothing_to_fit_say_so_and_the_others_go_on(chain):
    odd = chain[:4].assign(
        symbol="A", kind=["cash_call", "put", "put", "put"], expiry=[1, -1, 0, 1], strike=[1, 1, 210, None]
    )
    rows = pd.concat([odd, chain.assign(symbol="A"), chain.assign(symbol="B", bid=0.0, ask=0.0)], ignore_index=True)
    fitted = gp.fit_chain(rows, rate=RATE)
    assert fitted.status[:4].tolist() == ["unsupported", "expired", "ok", "missing_input"]
    assert fitted.price[2] == 10
    assert fitted.price[4:][: len(chain)].to_numpy() == pytest.approx(gp.fit_chain(chain, rate=RATE).price, abs=1e-9)
    lacking = fitted[fitted.symbol == "B"]
    assert set(lacking.status) == {"no_quote"}
    assert lacking.message.str.contains("--quote").all()
    assert lacking[["price", "delta"]].isna().all(axis=None)
    with pytest.raises(ValueError, match=r"contract 0: no call or put"):
        gp.fit_chain(rows[rows.symbol == "B"], rate=RATE, errors="raise")
    assert gp.fit_chain(chain[:0], rate=RATE).empty


def test_europeans_imply_their_rates():
    fitted = gp.fit_chain(known_chain(exercise="european", rate={0.25: 0.05, 2: 0.03}))
    assert fitted.rate.to_numpy() == pytest.approx(np.interp(fitted.expiry, [0.25, 2], [0.05, 0.03]), abs=1e-3)
    assert gap_to_truth(fitted) < 0.003


@pytest.mark.parametrize(
    "given", [{"dividend_yield": YIELD}, {"forward": "known"}, {"forward": "known", "spot": "known"}]
)
def test_a_given_forward_is_used(given):
    calls = known_chain(exercise="european").query("kind == 'call'")
    fitted = gp.fit_chain(calls.assign(known=forward_at(calls.expiry)), rate=RATE, **given)
    assert fitted.forward.to_numpy() == pytest.approx(fitted.known, rel=1e-12)
    assert fitted.price.between(fitted.bid, fitted.ask).all()


@pytest.mark.parametrize("function", [gp.fit_chain, gp.implied_chain, gp.price_chain])
@pytest.mark.parametrize("file_spot", [{}, {"spot": 197.0}])
def test_the_spot_is_implied(function, file_spot):
    market = {"rate": RATE, "dividend_yield": YIELD, "dividends": [(0.05, 1.5)]}
    quoted = known_chain(**market).drop(columns="spot").rename(columns={"truth": "volatility"}).assign(**file_spot)
    both = pd.concat([quoted.assign(symbol="A"), quoted[quoted.kind == "put"].assign(symbol="B")])
    found = function(both, spot="implied", **market)
    assert found.spot[found.symbol == "A"].to_numpy() == pytest.approx(SPOT, abs=0.01)
    assert found.message[found.symbol == "B"].str.contains("no spot can be implied").all()
    assert ("input_spot" in found) == bool(file_spot)


@pytest.mark.parametrize("threads", [1, 2])
def test_each_underlying_and_time_is_fitted_by_itself(threads):
    keys = {"flat": ("A", "2025-03-03 10:00"), "index": ("A", "2025-03-03 15:00"), "stock": ("B", "2025-03-03 15:00")}
    parts = [
        known_chain(model, step=5, expiries=[0.25]).assign(symbol=symbol, as_of=time, expiration="2025-06-02")
        for model, (symbol, time) in keys.items()
    ]
    alone = pd.concat([gp.fit_chain(part, rate=RATE) for part in parts], ignore_index=True)
    mixed = pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(gp.fit_chain(mixed, rate=RATE, threads=threads).sort_index(), alone, atol=1e-8)


# These are small, stale, or far from the US markets.
LEAST_INSIDE = {
    "optionsdx": 0.9,
    "yfinance_spy": 0.96,
    "yfinance-calls": 0.98,
    "option-": 0.8,
    "deribit": 0.94,
}


@needs_real_chains
@pytest.mark.filterwarnings("ignore:.*(contradict the spot|poor_fit|fix)")
@pytest.mark.parametrize("name", [name for name in MARKETS if not name.startswith("thetadata")])
def test_real_files(name):
    quoted = read(FOLDER, name)
    fitted = gp.fit_chain(quoted, **MARKETS[name])
    assert fitted[ADDED.split()[4:]][quoted.expiry > 0].notna().all(axis=None)
    assert share_inside(fitted, quoted) >= next(
        (least for start, least in LEAST_INSIDE.items() if name.startswith(start)), 0.992
    )
    assert not share_out_of_order(fitted) > 0.005
    if "deribit" not in name:  # it has several dates
        assert_no_arbitrage(gp.fit_smiles(quoted, **MARKETS[name]))


@needs_real_chains
def test_hidden_strikes_of_a_real_file():
    quoted = read(FOLDER, name := "optionmetrics_goog_2013-08-14.csv")
    halved, is_hidden = with_strikes_hidden(quoted)
    assert share_inside(gp.fit_chain(halved, **MARKETS[name])[is_hidden], quoted[is_hidden]) >= 0.97


def test_quotes_with_next_to_no_spread():
    exact = known_chain("stock", "european")
    fitted = gp.fit_chain(exact.assign(bid=exact.value * (1 - 1e-9), ask=exact.value * (1 + 1e-9)), rate=RATE)
    assert gap_to_truth(fitted) < 3e-4


def test_a_smile_that_misses_its_quotes_says_so(chain):
    noisy = gp.price_chain(
        chain,
        volatility=chain.truth * np.where(chain.strike % 7.5 == 0, 1, 1.2 - 0.4 * (chain.strike % 7.5 > 3)),
        rate=RATE,
    ).price
    with pytest.warns(UserWarning, match="poor_fit"):
        fitted = gp.fit_chain(chain.assign(bid=noisy - 0.01, ask=noisy + 0.01), rate=RATE)
    near = fitted[(fitted.expiry == 1) & fitted.strike.between(170, 230)]
    assert set(near.status) == {"poor_fit"}
    assert near.message.str.contains("misses most").all()
    assert near[["price", "delta", "fitted_volatility"]].notna().all(axis=None)


def test_expiries_from_an_hour_to_years_apart():
    quoted = known_chain("flat", "european", expiries=[3.0])
    soon = pd.DataFrame(
        {"expiry": 1e-4, "strike": np.repeat(np.linspace(198, 202, 41), 2), "kind": ["call", "put"] * 41}
    )
    soon = gp.price_chain(soon.assign(spot=SPOT, exercise="european", truth=0.25), volatility="truth", rate=RATE)
    soon = soon.assign(bid=soon.price * 0.999, ask=soon.price * 1.001)[quoted.columns.drop("value")]
    assert gap_to_truth(gp.fit_chain(pd.concat([soon, quoted], ignore_index=True), rate=RATE)) < 0.003


def test_a_forward_that_is_only_assumed_says_so(chain):
    fitted = gp.fit_chain(chain[chain.kind == "put"], rate=RATE)
    assert fitted.forward.to_numpy() == pytest.approx(SPOT * np.exp(RATE * fitted.expiry))
    assert fitted.message.str.contains("taken to have no yield").all()
