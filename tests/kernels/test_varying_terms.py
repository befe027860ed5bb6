"""Forwards, curves, events, the other dividends and a later start of exercise."""

import numpy as np
import pytest
from batches import KINDS, market_batch, mixes_styles, part_of
from fresh_draws import shifted
from peer import in_market
from scipy.special import ndtr
from tables import GREEKS, TABLE_ERROR, error, scale_free, table, terms_of

import gpupricer as gp

CASES = sorted(set(table("curves").case))
PUT = {"kind": "put", "spot": 100, "strike": 110, "expiry": 2, "volatility": 0.2, "rate": 0.04}
CURVES = {"rate": {"3m": 0.055, 2: 0.04}, "dividend_yield": {0.1: 0.1, 1: 0.02}, "volatility": {0.25: 0.3, 3: 0.2}}


def black(sign, forward, strike, variance, discount):
    plus = np.log(forward / strike) / variance**0.5 + variance**0.5 / 2
    return discount * sign * (forward * ndtr(sign * plus) - strike * ndtr(sign * (plus - variance**0.5)))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("options", "slack"),
    [({}, 1e-5), ({"tolerance": 1e-6}, 1e-6), ({"backend": "numpy"}, 1e-5), ({"method": "crank-nicolson"}, 2e-5)],
)
def test_every_row_of_the_table(case, options, slack):
    rows = table("curves").query("case == @case")
    terms = terms_of(rows)
    assert error(gp.price(**terms, **options).price, rows.value, terms).max() < slack + TABLE_ERROR


@pytest.mark.parametrize("case", [case for case in CASES if case not in ("volatility curve", "together")])
def test_the_tables_values_give_their_volatilities(case):
    rows = table("curves").query("case == @case")
    terms = terms_of(rows)
    vega = gp.price(**terms, greeks=True).vega
    del terms["volatility"]
    found = gp.implied_volatility(price=rows.value, **terms).volatility
    assert abs(found - rows.volatility.astype(float))[vega > 1].max(skipna=False) < 2e-4


@pytest.mark.parametrize("seed", range(8))
def test_fresh_contracts_against_quantlib(seed):
    random, days = np.random.default_rng(seed), np.array([20, 90, 200, 730]) / 365
    forward_variance = random.uniform(0.15, 0.5, 4) ** 2
    is_escrowed = seed % 4 >= 2  # QuantLib grows an escrow at the rate less the yield, so these have no yield
    terms = {"kind": ("call", "put")[seed % 2], "spot": 100.0, "strike": random.uniform(85, 115)}
    terms |= {"expiry": random.integers(100, 500) / 365, "dividend_model": "escrowed" if is_escrowed else "spot"}
    terms["volatility"] = dict(
        zip(days, np.sqrt(np.cumsum(forward_variance * np.diff(days, prepend=0)) / days), strict=True)
    )
    terms["rate"] = dict(zip(days, random.uniform(0.02, 0.06, 4), strict=True))
    terms["dividend_yield"] = dict(zip(days, random.uniform(0, 0.05, 4) * (not is_escrowed), strict=True))
    terms["dividends"] = [(day / 365, 1.2) for day in (40, 95)]
    expected = 2 * in_market(terms, 1600) - in_market(terms, 800)  # its early exercise is of first order
    assert error(gp.price(**terms).price, expected, terms) < 1.5e-5


def test_the_reported_contracts():
    assert gp.price(**PUT | {"rate": {91 / 365: 0.055, 2: 0.04}}).price == pytest.approx(13.50143, abs=1.1e-3)
    late = gp.price(**PUT | {"expiry": 1, "rate": 0.05}, exercise_from=182 / 365)
    assert late.price == pytest.approx(11.628, abs=1.5e-3)
    market = {
        "kind": ["call", "put"],
        "forward": 49,
        "strike": 50,
        "expiry": 0.3846,
        "rate": 0.05,
        "exercise": "european",
    }
    assert gp.implied_volatility(price=[1.9424, 2.9234], spot=48.9, **market).volatility == pytest.approx(0.2, abs=2e-5)
    assert gp.price(**market, volatility=0.2, greeks=True).rho[0] == pytest.approx(-0.747, abs=5e-4)


@pytest.mark.parametrize(
    ("method", "slack"), [("auto", 1e-12), ("analytic", 1e-12), ("binomial", 5e-3), ("serk", 2e-3)]
)
def test_a_european_needs_only_the_forward_and_the_variance(method, slack):
    terms = PUT | CURVES | {"exercise": "european", "expiry": 1, "dividend_model": "escrowed"}
    terms |= {"dividends": [(0.25, 2)], "events": [(0.5, 0.1), (1.5, 0.3)], "proportional_dividends": [(0.7, 0.03)]}
    rate, variance = 0.055 - 0.015 * 0.75 / 1.75, 0.0225 + (0.12 - 0.0225) * 0.75 / 2.75 + 0.01
    forward = (100 - 2 * np.exp(-0.055 / 4)) * np.exp(rate - 0.02) * 0.97
    expected = black(-1, forward, 110, variance, np.exp(-rate))
    assert gp.price(**terms, method=method).price == pytest.approx(expected, abs=slack)


def test_a_forward_beside_a_spot_is_that_after_the_dividends():
    terms = PUT | {"exercise": "european", "kind": ["call", "put"], "forward": 91, "rate": CURVES["rate"]}
    call, put = gp.price(**terms, dividends=[(0.3, 2), (1.4, 3)], proportional_dividends=[(1, 0.02)]).price
    assert call - put == pytest.approx((91 - 110) * np.exp(-0.08), abs=1e-4)
    hour = {"kind": "call", "strike": 15, "expiry": 1e-4, "volatility": 0.9, "rate": 0.0, "exercise": "european"}
    assert gp.price(**hour, spot=12, forward=15.1).price == pytest.approx(black(1, 15.1, 15, 0.81e-4, 1))


@pytest.mark.parametrize("method", ["auto", "andersen-lake", "binomial", "crank-nicolson"])
@pytest.mark.parametrize("exercise", ["american", "european"])
def test_rho_holds_a_future_still(method, exercise):
    terms = {"kind": ["call", "put"], "strike": [90, 105], "expiry": 1, "volatility": 0.3, "exercise": exercise}
    lower, higher = (
        gp.price(**terms, spot=100, rate=rate, dividend_yield=rate, tolerance=1e-7).price for rate in (0.048, 0.052)
    )
    found = gp.price(**terms, forward=100, rate=0.05, greeks=True, method=method)
    assert found.rho == pytest.approx((higher - lower) / 0.004, abs=0.05)


def a_moment_later(terms, wait):
    """The same market after that much time. The curves move exactly at their points, and one is at the expiry."""
    later = terms | {name: terms[name] - wait for name in ("expiry", "exercise_times")}
    later["exercise_from"] = np.maximum(terms["exercise_from"] - wait, 0)
    later |= {name: terms[name] - [wait, 0] for name in ("dividends", "events", "proportional_dividends")}
    for name, power in (("rate", 1), ("dividend_yield", 1), ("volatility", 2)):
        later[name] = [
            {
                time - wait: ((value**power * time - curve[min(curve)] ** power * wait) / (time - wait)) ** (1 / power)
                for time, value in curve.items()
            }
            for curve in terms[name]
        ]
    return later


# A named grid takes its rho from a long bump.
@pytest.mark.parametrize(
    ("method", "slack"), [("auto", 3e-3), (gp.CrankNicolson(500, 150), 1e-2)], ids=["auto", "grid"]
)
def test_greeks_are_the_slopes_of_the_price(method, slack):
    terms = market_batch(24, seed=3)
    found, move = gp.price(**terms, greeks=True, method=method), np.full(24, 1e-3)

    def at(**changed):
        return gp.price(**terms | changed, tolerance=1e-6).price

    expected = {"delta": (at(spot=100.2) - at(spot=99.8)) / 0.4, "gamma": at(spot=101) - 2 * at() + at(spot=99)}
    for greek, name in (("vega", "volatility"), ("rho", "rate")):
        expected[greek] = (at(**{name: shifted(terms[name], move)}) - at(**{name: shifted(terms[name], -move)})) / 2e-3
    for name, factor in scale_free(terms).items():
        assert name == "theta" or (abs(getattr(found, name) - expected[name]) * factor).max() < slack, name


@pytest.mark.parametrize("exercise", ["american", "european"])
def test_theta_is_the_change_as_time_passes_along_the_curves(exercise):
    terms = market_batch(12, seed=4) | {"expiry": np.full(12, 1.0), "exercise": exercise, "exercise_times": 0.0}
    terms["exercise_from"] *= exercise == "american"
    earlier, later = ({**a_moment_later(terms, wait), "exercise_times": None} for wait in (-2e-3, 2e-3))
    terms["exercise_times"] = None
    if exercise == "european":
        for each in (terms, earlier, later):
            each["exercise_from"] = 0
    expected = (gp.price(**later, tolerance=1e-7).price - gp.price(**earlier, tolerance=1e-7).price) / 4e-3
    assert (abs(gp.price(**terms, greeks=True).theta - expected) * scale_free(terms)["theta"]).max() < 2e-3


@mixes_styles
def test_numpy_and_numba_agree_and_neighbours_change_nothing():
    terms = market_batch(24, seed=1)
    fast, plain = (gp.price(**terms, greeks=True, backend=name) for name in ("numba", "numpy"))
    for name in ("price", *GREEKS):
        assert getattr(fast, name) == pytest.approx(getattr(plain, name), abs=1e-7), name
    alone = [gp.price(**part_of(terms, slice(row, row + 1)), backend="numba").price[0] for row in range(24)]
    assert alone == pytest.approx(fast.price, abs=1e-9)


@pytest.mark.parametrize("method", ["auto", "binomial", "crank-nicolson", "explicit"])
def test_terms_that_change_nothing_give_the_same_price(method):
    terms = PUT | {"kind": ["call", "put", "put"], "dividends": [[(0.5, 2)], [(0.5, 2)], []], "method": method}
    idle = {"rate": {0.3: 0.04, 1: 0.04}, "volatility": {2: 0.2, 3: 0.5}, "events": [(2.5, 0.1), (1, 0)]}
    assert gp.price(**terms | idle).price == pytest.approx(gp.price(**terms).price, abs=1e-9)


def test_every_payoff_lies_within_its_bounds_and_agrees_with_crank_nicolson():
    terms = market_batch(30, seed=2, kinds=KINDS) | {"dividend_model": "spot"}
    found, (lower, upper) = gp.price(**terms, tolerance=1e-4).price, gp.bounds(**terms)
    assert ((lower - 1e-3 <= found) & (found <= upper + 1e-3)).all()
    assert error(gp.price(**terms, method=gp.CrankNicolson(800, 200)).price, found, terms).max() < 3e-4


@pytest.mark.parametrize("kind", ["call", "put", "cash_call"])
def test_without_volatility_the_best_time_is_found_on_the_curves(kind):
    times = np.linspace(0, 8, 400_001)
    rate, dividend_yield = np.interp(times, [1, 6], [0.12, 0.01]), np.interp(times, [2, 5], [0.01, 0.09])
    spots = 100 * np.exp((rate - dividend_yield) * times) * np.where(times > 3, 0.95, 1)
    paid = {"call": spots - 104, "put": 104 - spots, "cash_call": 1.0 * (spots >= 104)}[kind]
    terms = {"rate": {1: 0.12, 6: 0.01}, "dividend_yield": {2: 0.01, 5: 0.09}, "proportional_dividends": [(3, 0.05)]}
    found = gp.price(kind=kind, spot=100, strike=104, expiry=8, volatility=0, **terms, exercise_from=0.2)
    assert found.price == pytest.approx((paid * np.exp(-rate * times))[times >= 0.2].max(), abs=1e-5)


def test_a_stretch_without_variance_goes_to_the_grid():
    """With no rate or yield nothing happens in that stretch, and the put is worth as much as a European."""
    found = gp.price(**PUT | {"rate": 0, "volatility": {1: 0.2, 4: 0.1}, "dividends": [(1.5, 1e-9)]})
    assert found.price == pytest.approx(black(-1, 100, 110, 0.04, 1), abs=1.1e-3)


@pytest.mark.parametrize(
    "terms", [{"exercise": "european"}, {}, {"dividends": [(0.1, 1)]}, {"method": gp.CrankNicolson(100, 40)}], ids=str
)
def test_a_quote_below_what_the_events_alone_are_worth(terms):
    put = {"kind": "put", "spot": 100, "strike": 100, "expiry": 0.2, "rate": 0.04, "events": [(0.05, 0.1)]} | terms
    found = gp.implied_volatility(price=[2.0, gp.price(**put, volatility=0.15).price], **put)
    assert found.status.tolist() == [gp.Status.BELOW_BOUND, gp.Status.OK]
    assert "the events alone" in found.message[0]
    assert found.volatility[1] == pytest.approx(0.15, abs=5e-4)


@pytest.mark.parametrize("method", ["analytic", "andersen-lake", "binomial", "explicit", "serk"])
@pytest.mark.parametrize(
    "term",
    [
        {"rate": CURVES["rate"]},
        {"events": [(1, 0.1)]},
        {"proportional_dividends": [(1, 0.1)]},
        {"dividends": [(1, 1)], "dividend_model": "escrowed"},
        {"exercise_from": 1},
    ],
    ids=lambda term: list(term)[-1],
)
def test_a_method_that_cannot_follow_a_term_refuses_it(method, term):
    found = gp.price(**PUT | term, method=method, errors="coerce")
    assert found.status == gp.Status.UNSUPPORTED
    assert "'crank-nicolson'" in found.message.item()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rate": {}}, "rate curve is empty"),
        ({"rate": {"3m": 0.04, 0.25: 0.05}}, "one time twice, in 3m: 0.04 and 0.25: 0.05"),
        ({"volatility": {1: 0.3, 2: 0.2}}, r"negative variance from 1: 0.3 to 2: 0.2; give at least 0.2122"),
        ({"volatility": {"3q": 0.2}}, "has 3q: 0.2"),
        ({"dividend_yield": {1: 7}}, "has 1: 7"),
        ({"rate": dict.fromkeys(range(257), 0.04)}, "from 1 to 256 points"),
        ({"events": np.ones((10_001, 2))}, "at most 10,000"),
        ({"events": [(1, -0.1)]}, r"events has the pair \(1, -0.1\)"),
        ({"proportional_dividends": [(1, 2)]}, "such as 0.02 for 2%"),
        ({"dividend_model": "escrow"}, "dividend_model is 'escrow'"),
        ({"dividend_model": "escrowed", "dividends": [(1, 200)]}, "worth the whole spot"),
        ({"exercise_from": -1}, "exercise_from is -1"),
        ({"forward": 100, "dividend_yield": 0.0}, "only one of them"),
        ({"forward": 0}, "no yield takes the spot 100 to the forward 0"),
        ({"forward": np.nan}, "forward is missing"),
        ({"spot": None, "forward": -1}, "forward is -1"),
        ({"spot": None, "forward": 100, "dividends": [(1, 1)]}, "already allows for the dividends"),
        ({"spot": None}, "spot is missing"),
        ({"expiry": np.inf, "rate": CURVES["rate"]}, "give a finite expiry"),
    ],
)
def test_a_wrong_term_is_named(changes, words):
    with pytest.raises(ValueError, match=words):
        gp.price(**PUT | changes)


@pytest.mark.parametrize("term", [{"exercise_times": [0.5]}, {"exercise_from": 0.5, "exercise": "european"}])
def test_a_term_that_no_contract_uses_gets_a_warning(term):
    with pytest.warns(UserWarning, match=f"{next(iter(term))} is not used") as caught:
        gp.price(**PUT, **term)
    assert caught[0].filename == __file__
