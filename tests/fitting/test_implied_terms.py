"""Planted rates, dividends, costs of borrowing and events come back from the quotes alone."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from planted import AS_OF, MONTHLIES, WEEKLIES, every, paid_in_a_year, planted_chain
from real_chains import FOLDER, needs_real_chains
from real_fits import fit_quietly, read, share_inside
from real_markets import KNOWN

import gpupricer as gp

QUARTERLY, A_YEAR = every(91, "2025-05-07", 0.8), [*WEEKLIES[:2], *MONTHLIES[:11]]
PLANTED = {
    "nothing": {},
    "borrowing": {"dividend_yield": 0.02},
    "hard to borrow": {"dividend_yield": 0.4, "level": 0.8},
    "quarterly": {"dividends": QUARTERLY, "rate": 0.005},
    "before the first expiry": {"dividends": every(91, "2025-03-05", 0.8), "expirations": MONTHLIES[:11]},
    "with borrowing": {"dividends": QUARTERLY, "dividend_yield": 0.05},
    "monthly": {"dividends": every(30.44, "2025-03-12", 0.5)},
    "interim and final": {"dividends": every(182, "2025-06-10", [1.0, 2.4])},
    "yearly": {"dividends": every(365, "2025-07-09", 3.5), "rate": 0.02},
    "special": {"dividends": sorted([*QUARTERLY, ("2025-09-03", 6.0)])},
    "european": {"dividends": QUARTERLY, "exercise": "european"},
}


def pairs_in(dividends):
    return list(zip(dividends.ex_date, dividends.amount, strict=True))


@pytest.fixture(scope="module")
def chain():
    return planted_chain(expirations=A_YEAR, dividends=QUARTERLY)


@pytest.fixture(scope="module")
def market(chain):
    return gp.fit_market(chain)


@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_market_is_found(name):
    truth = {"rate": 0.04, "dividend_yield": 0.0, "dividends": [], "exercise": "american"} | PLANTED[name]
    found = gp.fit_market(planted_chain(**{"expirations": A_YEAR} | truth), exercise=truth["exercise"])
    assert found.rate(expiry=1) == pytest.approx(truth["rate"], abs=0.003)
    assert found.dividend_yield(expiry=1) == pytest.approx(truth["dividend_yield"], abs=0.005)
    assert paid_in_a_year(pairs_in(found.dividends)) == pytest.approx(paid_in_a_year(truth["dividends"]), rel=0.1)
    assert abs(found.estimates.value["rate"] - truth["rate"]) < 3 * found.estimates.error["rate"]
    for (date, amount), first in zip(truth["dividends"], found.dividends[:1].itertuples(), strict=False):
        assert first.earliest <= pd.Timestamp(date) <= first.latest
        assert abs(first.amount - amount) < 3 * first.error


def test_a_fit_needs_nothing_and_its_result_reprices(chain, market):
    fitted = gp.fit_chain(chain)
    assert share_inside(fitted, fitted) > 0.995
    assert gp.price_chain(fitted, volatility="fitted_volatility").price.to_numpy() == pytest.approx(fitted.price)
    assert gp.price_chain(chain, market=market).price.to_numpy() == pytest.approx(fitted.price, abs=1e-6)
    told = gp.fit_chain(chain, rate=0.04, dividends=QUARTERLY)
    assert (fitted.delta - told.delta).abs().quantile(0.99) < 0.01


def test_given_dividends_are_kept_and_continued(chain):
    found = gp.fit_market(chain, rate=0.04, dividends=QUARTERLY[:1])
    assert found.dividends.implied.tolist() == [False, True, True, True]
    assert found.dividends.amount.tolist() == pytest.approx([0.8] * 4, rel=0.1)
    assert (found.dividends.amount[0], found.rate(expiry=1), list(found.estimates.index)) == (
        0.8,
        0.04,
        ["dividend_yield"],
    )
    assert not gp.fit_market(chain, dividends=QUARTERLY).dividends.implied.any()


def test_given_dividends_that_are_all_there_is_are_not_continued():
    chain = planted_chain(expirations=A_YEAR, dividends=QUARTERLY[:1])
    assert len(gp.fit_market(chain, dividends=QUARTERLY[:1]).dividends) == 1


@pytest.mark.parametrize("given", [{"dividends": []}, {"dividends": {"ZZQ": []}}, {"dividend_yield": 0.026}])
def test_dividends_are_not_implied_against_what_is_given(chain, given):
    assert (fit_quietly(chain, **given)[0].dividends == "").all()


def test_a_symbol_without_given_dividends_has_its_own_implied(chain):
    both = pd.concat([chain, chain.assign(symbol="ABC")])
    found = {each.symbol: each.dividends.implied for each in gp.fit_markets(both, dividends={"ABC": QUARTERLY})}
    assert (found["ABC"].any(), found["ZZQ"].tolist()) == (False, [True] * 4)


def test_a_chain_in_years_gets_dividends_in_years():
    dated = planted_chain(expirations=A_YEAR, dividends=QUARTERLY)
    chain = dated.assign(expiry=(dated.expiration - AS_OF).dt.days / 365).drop(columns=["as_of", "expiration"])
    first = gp.fit_market(chain).dividends.iloc[0]
    assert first.earliest <= 64 / 365 <= first.latest
    assert first.amount == pytest.approx(0.8, rel=0.1)


def test_a_stale_spot_is_no_dividend():
    with pytest.warns(UserWarning, match="contradict the spot of 121"):
        assert gp.fit_market(planted_chain(expirations=A_YEAR).assign(spot=121.0)).dividends.empty


@pytest.mark.parametrize("rows", ["kind == 'call'", "kind == 'put'", "expiration < '2025-03-10'"])
def test_what_the_quotes_do_not_fix_is_said_with_its_flag(chain, rows):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        found = gp.fit_market(chain.query(rows))
    said = " ".join(str(each.message) for each in caught)
    assert ("--rate" in said, "--dividend" in said) == (True, True)
    assert (found.estimates.fixed["rate"], len(found.dividends)) == (False, 0)
    assert str(found).count("not fixed by the quotes") >= 2
    fitted, _ = fit_quietly(chain.query(rows))
    assert fitted.message[fitted.status == "ok"].str.contains("--rate").all()


@pytest.mark.parametrize("is_lazy", [False, True])
def test_the_other_functions_imply_on_request(chain, market, is_lazy):
    given = dd.from_pandas(chain, npartitions=3) if is_lazy else chain
    found = gp.implied_chain(given, rate="implied", dividends="implied")
    found = found.compute(scheduler="sync") if is_lazy else found
    told = gp.implied_chain(chain, rate=0.04, dividends=QUARTERLY)
    is_near = chain.strike.between(116, 124)
    assert found.implied_volatility[is_near].to_numpy() == pytest.approx(told.implied_volatility[is_near], abs=0.004)
    assert found.dividends.iloc[0] == ";".join(f"{at:%Y-%m-%d}:{size}" for at, size in pairs_in(market.dividends))
    assert "dividends" not in gp.implied_chain(chain, rate=0.04)


def test_the_other_functions_never_guess_a_rate(chain):
    with pytest.warns(UserWarning, match="--rate"):
        found = gp.price_chain(chain[chain.kind == "call"], volatility=0.3, rate="implied")
    assert set(found.status) == {"missing_input"}
    assert found.message.str.contains("fix the rate").all()


@pytest.mark.parametrize("deviation", [0.04, 0.12])
@pytest.mark.parametrize("slope", [0.0, -0.3, 0.5])
def test_an_event_comes_back_from_a_sloping_term_structure(deviation, slope):
    date = "2025-04-08 16:30"
    chain = planted_chain(expirations=[*WEEKLIES, *MONTHLIES[:6]], slope=slope, events=[(date, deviation)])
    found = gp.fit_market(chain, rate=0.04, dividends=[], events=[(date, "implied")])
    (event,) = found.events.itertuples()
    assert (event.implied, event.deviation) == (True, pytest.approx(deviation, rel=0.05))
    assert "expected absolute move" in str(found)


def test_events_share_a_deviation_only_where_the_expiries_cannot_tell_them_apart():
    events = {"2025-04-08": 0.05, "2025-07-24": 0.09, "2025-10-23": 0.07, "2025-12-02": 0.07, "2025-02-03": 0.1}
    chain = planted_chain(expirations=[*WEEKLIES, *MONTHLIES[:10]], events=events)
    asked = {**dict.fromkeys(events, "implied"), "2025-04-08": 0.05}
    found = gp.fit_market(chain, rate=0.04, dividends=[], events=asked).events
    assert found.deviation.tolist() == pytest.approx([0.05, 0.09, 0.07, 0.07, 0], rel=0.05)
    assert found.deviation[2] == found.deviation[3]
    assert found.implied.tolist() == [False, True, True, True, False]


def test_an_event_that_one_expiry_cannot_fix_is_left_out():
    chain = planted_chain(expirations=["2025-05-16"], events=[("2025-04-08", 0.08)])
    with pytest.warns(UserWarning, match="left out.*--event"):
        found = gp.fit_market(chain, rate=0.04, dividends=[], events=[("2025-04-08", "implied")])
    assert found.events.deviation.tolist() == [0]
    with pytest.raises(gp.ChainError, match="give a number"):
        gp.Market(spot=1, rate=0, volatility=0.2, events=[(0.1, "implied")])


def test_what_was_implied_is_saved_printed_and_shifted(market, tmp_path):
    market.save(tmp_path / "market.json")
    for copy in (gp.load_market(tmp_path / "market.json"), pickle.loads(pickle.dumps(market))):
        pd.testing.assert_frame_equal(copy.dividends, market.dividends)
        pd.testing.assert_frame_equal(copy.estimates, market.estimates)
        assert str(copy) == str(market)
    assert all(words in market._repr_html_() for words in ("<table>", "borrowing", "2025-12-19"))
    pd.testing.assert_frame_equal(market.shifted(days=100).dividends, market.dividends[1:].reset_index(drop=True))


@needs_real_chains
@pytest.mark.parametrize("name", [name for name, known in KNOWN.items() if known.is_checked])
def test_real_markets(name):
    chain, known = read(FOLDER, name).drop(columns="rate", errors="ignore"), KNOWN[name]
    fitted, _ = fit_quietly(chain, greeks=False)
    assert share_inside(fitted, chain) > 0.992
    assert np.interp(0.5, *fitted.sort_values("expiry")[["expiry", "rate"]].to_numpy().T) == pytest.approx(
        known.bills, abs=0.01
    )
    first = fitted.dividends.iloc[0].split(";")[0].rpartition(":")[2]
    assert float(first or 0) == pytest.approx(known.dividend, rel=0.2)
