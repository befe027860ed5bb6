"""Every payoff, against closed forms, numerical integration and published figures."""

import numpy as np
import pytest
from batches import KINDS, mixed_batch, mixes_styles
from scipy.integrate import quad
from tables import table, terms_of, unit_of

import gpupricer as gp

MARKET = {
    "strike": 100,
    "upper_strike": 115,
    "expiry": 0.75,
    "volatility": 0.3,
    "rate": 0.05,
    "dividend_yield": 0.02,
    "payout": 3,
}
SPOTS = np.array([70, 93, 99.9, 100, 100.2, 108, 115, 140])
PAYS = {
    "call": lambda s: max(s - 100, 0),
    "put": lambda s: max(100 - s, 0),
    "straddle": lambda s: abs(s - 100),
    "cash_call": lambda s: 3 * (s >= 100),
    "cash_put": lambda s: 3 * (s <= 100),
    "asset_call": lambda s: s * (s >= 100),
    "asset_put": lambda s: s * (s <= 100),
    "call_spread": lambda s: max(s - 100, 0) - max(s - 115, 0),
    "put_spread": lambda s: max(115 - s, 0) - max(100 - s, 0),
    "supershare": lambda s: 3 / 15 * (100 <= s <= 115),
}


def unit(kind):
    return 3 if kind.startswith("cash") else 3 / 15 if kind == "supershare" else np.maximum(SPOTS, 100)


@pytest.mark.parametrize("kind", KINDS)
def test_the_payoff_and_its_european_closed_form(kind):
    assert gp.price(kind=kind, spot=SPOTS, **MARKET | {"expiry": 0}).price == pytest.approx(
        list(map(PAYS[kind], SPOTS))
    )
    mean, deviation = np.log(104) + (0.03 - 0.045) * 0.75, 0.3 * np.sqrt(0.75)
    kinks = (np.log([100, 115]) - mean) / deviation
    integral, _ = quad(lambda z: PAYS[kind](np.exp(mean + deviation * z)) * np.exp(-z * z / 2), -9, 9, points=kinks)
    expected = np.exp(-0.05 * 0.75) * integral / np.sqrt(2 * np.pi)
    assert gp.price(kind=kind, spot=104, **MARKET, exercise="european", method="analytic").price == pytest.approx(
        expected, 1e-9
    )


@pytest.mark.parametrize(
    ("method", "bound"),
    [
        (gp.CrankNicolson(400, 400), 3e-4),
        (gp.Serk(400, 400), 3e-4),
        ("explicit", 3e-4),
        ("implicit", 2e-3),
        ("binomial", 0.03),
    ],
)
@pytest.mark.parametrize("kind", KINDS)
def test_each_method_against_the_closed_form(kind, method, bound):
    terms = {"kind": kind, "spot": SPOTS, "exercise": "european"} | MARKET
    gap = gp.price(**terms, method=method).price - gp.price(**terms, method="analytic").price
    assert (abs(gap) / unit(kind)).max() < bound


@pytest.mark.parametrize("method", [gp.CrankNicolson(400, 400), gp.Serk(400, 400), gp.Explicit(400)])
@pytest.mark.parametrize("kind", ["cash_call", "cash_put", "asset_call", "asset_put", "supershare"])
def test_american_digitals_against_the_closed_form(kind, method):
    terms = {"kind": kind, "spot": SPOTS} | MARKET
    gap = gp.price(**terms, method=method).price - gp.price(**terms, method="analytic").price
    assert (abs(gap) / unit(kind)).max() < 3e-4


@pytest.mark.parametrize(("method", "bound"), [("analytic", 0), ("crank-nicolson", 3e-5), ("serk", 3e-4)])
def test_published_digitals(method, bound):
    rows = table("published").query("kind not in ('call', 'put')")
    terms = terms_of(rows)
    assert (abs(gp.price(**terms, method=method).price - rows.value) <= rows.tolerance + bound * unit_of(terms)).all()


def test_a_digital_waits_when_cash_gains_value():
    terms = {"kind": "cash_call", "spot": 300, **MARKET, "rate": -0.05}
    assert gp.price(**terms).price == pytest.approx(3 * np.exp(0.05 * 0.75), abs=1e-3)
    assert gp.price(**terms, method="analytic", errors="coerce").status == gp.Status.UNSUPPORTED


@mixes_styles
@pytest.mark.parametrize("exercise", ["american", "bermudan"])
@pytest.mark.parametrize("kind", KINDS)
def test_grid_and_tree_agree_on_early_exercise_with_dividends(kind, exercise):
    terms = {"kind": kind, "spot": SPOTS, "exercise": exercise, "exercise_times": [0.25, 0.5], "dividends": [(0.3, 2)]}
    grid, tree = (gp.price(**terms, **MARKET, method=m).price for m in ("crank-nicolson", gp.Binomial(12_000)))
    assert (abs(grid - tree) / unit(kind)).max() < (
        0.015 if "_call" in kind or "_put" in kind or kind == "supershare" else 2e-3
    )


def test_perpetuals():
    # Merton (1973): without a yield the put is exercised at K·γ/(1 + γ), where γ = 2r/σ², and the call is the share.
    gamma = 2 * 0.06 / 0.09
    boundary = 100 * gamma / (1 + gamma)
    terms = {"strike": 100, "expiry": np.inf, "volatility": 0.3, "rate": 0.06}
    expected = [100, 60, (100 - boundary) * (90 / boundary) ** -gamma]
    assert gp.price(kind="put", spot=[0, 40, 90], **terms).price == pytest.approx(expected)
    assert gp.price(kind="call", spot=90, **terms).price == pytest.approx(90)


@pytest.mark.parametrize(
    ("kind", "rate", "dividend_yield"), [("call", 0.1, 0.15), ("put", 0.15, 0.1), ("put", -0.02, -0.2)]
)
def test_a_perpetual_is_the_limit_of_long_expiries(kind, rate, dividend_yield):
    terms = {
        "kind": kind,
        "spot": [5, 50, 100, 130],
        "strike": 100,
        "volatility": 0.2,
        "rate": rate,
        "dividend_yield": dividend_yield,
    }
    long_dated = gp.price(**terms, expiry=100, method=gp.CrankNicolson(8000, 400)).price
    assert gp.price(**terms, expiry=np.inf).price == pytest.approx(long_dated, abs=5e-3)


def test_prices_lie_within_their_bounds():
    terms = mixed_batch(400, kinds=KINDS)
    terms["dividends"][:100, :, 1] *= 30
    (lower, upper), prices = gp.bounds(**terms), gp.price(**terms, method=gp.CrankNicolson(400, 100)).price
    assert ((lower - 5e-3 <= prices) & (prices <= upper + 5e-3)).all()


def test_the_textbook_bounds():
    lower, upper = gp.bounds(
        kind=[["call"], ["put"]], spot=[[120], [80]], strike=100, expiry=1, rate=0.05, exercise=["european", "american"]
    )
    cash = 100 * np.exp(-0.05)
    assert lower == pytest.approx(np.array([[120 - cash, 120 - cash], [cash - 80, 20]]))
    assert upper == pytest.approx(np.array([[120, 120], [cash, 100]]))
