"""`implied_volatility`."""

import numpy as np
import pytest
from batches import mixed_batch
from tables import TABLE_ERROR, error, table, terms_of, unit_of

import gpupricer as gp

PUT = {"kind": "put", "spot": 100, "strike": 120, "expiry": 1, "rate": 0.05}


@pytest.mark.parametrize("name", ["vanilla", "dividends", "hard", "reported"])
def test_the_tables_values_give_their_volatilities(name):
    rows = table(name)
    terms = terms_of(rows)
    vega = gp.price(**terms, greeks=True).vega / unit_of(terms)
    volatility = terms.pop("volatility")
    found = gp.implied_volatility(price=rows.value, **terms)
    assert (found.status[~found.ok] == gp.Status.INDETERMINATE).all()
    assert found.ok[vega > 1e-3].all()
    assert (abs(found.volatility - volatility) <= 5e-4 + TABLE_ERROR / np.maximum(vega, 1e-12))[found.ok].all()
    repriced = gp.price(**terms, volatility=found.volatility, errors="coerce").price
    assert np.nanmax(error(repriced, rows.value, terms)) < 1e-5


def test_european_ones_are_exact():
    random = np.random.default_rng(3)
    volatility, expiry = 10 ** random.uniform(-2.5, 0.5, 5000), 10 ** random.uniform(-3, 0.7, 5000)
    strike = 100 * np.exp(random.uniform(-8, 8, 5000) * volatility * np.sqrt(expiry))
    terms = {"kind": np.where(strike > 100, "c", "p"), "spot": 100, "strike": strike, "expiry": expiry}
    terms |= {"rate": 0.03, "dividend_yield": 0.03, "exercise": "european"}
    quotes = gp.price(**terms, volatility=volatility).price
    assert gp.implied_volatility(price=quotes, **terms).volatility == pytest.approx(volatility, rel=1e-11)


@pytest.mark.parametrize(
    "options", [{}, {"dividends": [(0.01, 8)]}, {"exercise": "bermudan", "exercise_times": [0.01]}]
)
def test_a_one_cent_quote_far_out_of_the_money(options):
    terms = {"kind": ["put", "call"], "spot": 5000, "strike": [3000, 6500], "expiry": [[0.02], [1]], "rate": 0.05}
    terms |= {"dividend_yield": 0.02} | options
    found = gp.implied_volatility(price=0.01, **terms).volatility
    below, above = (
        gp.price(**terms, volatility=found + step, method=gp.CrankNicolson(8000, 1000, spot_range=(300, 20_000))).price
        for step in (-5e-4, 5e-4)
    )
    assert ((below < 0.01) & (above > 0.01)).all()


def test_mixed_schedules_and_the_greeks_at_the_volatility():
    terms = mixed_batch(120)
    expected = gp.price(**terms, greeks=True, tolerance=1e-6)
    volatility = terms.pop("volatility")
    found = gp.implied_volatility(price=expected.price, **terms, greeks=True)
    is_sensitive = expected.vega > 1
    assert found.volatility[is_sensitive] == pytest.approx(volatility[is_sensitive], abs=5e-4)
    assert found.delta[is_sensitive] == pytest.approx(expected.delta[is_sensitive], abs=2e-3)
    assert list(found.to_frame())[:2] == ["volatility", "delta"]


def test_quotes_just_above_the_exercise_value():
    terms = {"kind": "put", "spot": 100, "strike": np.linspace(110, 140, 200), "expiry": 1.1, "rate": 0.02}
    quotes = terms["strike"] - 100 + np.geomspace(5e-4, 0.05, 25)[:, None]
    found = gp.implied_volatility(price=quotes, **terms).volatility
    below, above = (gp.price(**terms, volatility=found + step, method="andersen-lake").price for step in (-5e-4, 5e-4))
    assert ((below < quotes) & (quotes < above)).all()


def test_a_first_guess_at_vega_that_is_three_times_too_high():
    terms = {"kind": "call", "spot": 100, "strike": 92.695887, "expiry": 0.014726, "rate": 0.056111}
    terms["dividend_yield"] = 0.051473
    volatility = np.linspace(0.145, 0.2, 56)
    quotes = gp.price(**terms, volatility=volatility, method=gp.AndersenLake(20, 20, 18, 120)).price
    found = gp.implied_volatility(price=quotes, **terms)
    assert found.ok[-10:].all()
    assert abs(found.volatility - volatility)[found.ok].max() < 5e-4


def test_short_steps_add_up_to_one_that_measures_vega():
    terms = {"kind": "put", "spot": 450, "strike": np.linspace(515, 525, 41), "expiry": 2.34, "rate": 0.053}
    terms["dividends"] = [(0.002, 1.58), (0.25, 1.9)]
    quotes = gp.price(**terms, volatility=0).price + 0.034
    found = gp.implied_volatility(price=quotes, **terms).volatility
    fine = gp.CrankNicolson(3000, 600)
    below, above = (gp.price(**terms, volatility=found + step, method=fine).price for step in (-5e-4, 5e-4))
    assert ((below < quotes) & (quotes < above)).all()


def test_a_named_method_is_inverted_itself():
    quote = gp.price(**PUT, volatility=0.4, method=gp.Binomial(20)).price
    assert gp.implied_volatility(price=quote, **PUT, method=gp.Binomial(20)).volatility == pytest.approx(0.4, abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        ({"price": 20}, "INDETERMINATE", "hardly depends"),
        ({"price": 19}, "BELOW_BOUND", "below 20"),
        ({"price": -1}, "BELOW_BOUND", "below 20"),
        ({"price": 120}, "ABOVE_BOUND", "120"),
        ({"price": 100, "expiry": 0.01}, "ABOVE_BOUND", "1000%"),
        ({"price": np.nan}, "NO_QUOTE", "no quote"),
        ({"price": 20, "expiry": 0}, "INDETERMINATE", "hardly depends"),
        ({"price": 0.5, "kind": "cash_put"}, "UNSUPPORTED", "calls and puts"),
        (
            {"price": 1529.75, "kind": "call", "exercise": "european", "spot": 4127.83, "strike": 2600}
            | {"expiry": 133 / 252, "rate": 0.01},
            "BELOW_BOUND",
            "1541.516",
        ),
    ],
)
def test_a_quote_without_a_volatility_gets_a_status_and_no_exception(changes, status, words):
    found = gp.implied_volatility(**PUT | changes, greeks=True)
    assert found.status == gp.Status[status]
    assert np.isnan(found.volatility)
    assert words in found.message.item()


def test_wrong_terms_still_raise():
    with pytest.raises(ValueError, match=r"contract 1: rate is 5.*0\.05"):
        gp.implied_volatility(price=[1, 25], **PUT | {"rate": [0.05, 5]})
