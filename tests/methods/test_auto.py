"""The default method meets its tolerance, and Greeks are right and smooth."""

import dataclasses

import numpy as np
import peer
import pytest
from batches import KINDS
from tables import GREEKS, TABLE_ERROR, error, scale_free, table, terms_of, unit_of
from test_tightest_tolerance import SPOT, by_quadrature

import gpupricer as gp

PUT = {"kind": "put", "spot": 100, "strike": 100, "expiry": 1, "volatility": 0.25, "rate": 0.06}
LATTICES = ["binomial", gp.Binomial(lattice="forward"), "crank-nicolson", "implicit", "explicit", "serk"]


@pytest.mark.parametrize("tolerance", [1e-4, 1e-5, 1e-6])
@pytest.mark.parametrize("name", ["vanilla", "dividends", "hard", "reported", "published"])
def test_every_row_is_within_the_tolerance(name, tolerance):
    rows = table(name)
    terms = terms_of(rows)
    allowed = tolerance * unit_of(terms) + rows.get("tolerance", TABLE_ERROR * unit_of(terms))
    assert (abs(gp.price(**terms, tolerance=tolerance).price - rows.value) <= allowed).all()


def test_fresh_contracts_against_quantlib():
    random = np.random.default_rng(7)
    rows = table("vanilla")[:80].assign(
        strike=random.uniform(60, 160, 80),
        expiry=random.integers(1, 3650, 80) / 365,
        volatility=random.uniform(0.08, 1.5, 80),
        rate=random.uniform(0, 0.15, 80),
        dividend_yield=random.uniform(0, 0.15, 80),
    )
    expected, _ = peer.quantlib_prices(rows, peer.boundary_method("highPrecision"))
    assert error(gp.price(**terms_of(rows), tolerance=1e-6).price, expected, rows).max() < 1e-6 + TABLE_ERROR


@pytest.mark.parametrize("tolerance", [1e-4, 1e-5, 1e-6])
def test_a_rate_next_to_the_yield_and_a_spot_by_the_boundary(tolerance):
    """Here the boundary changes shape within a small part of a calibrated cell."""
    random = np.random.default_rng(5)
    days, volatility, rate = random.integers(5, 200, 120), random.uniform(0.1, 0.4, 120), random.uniform(0, 0.15, 120)
    deviation = volatility * np.sqrt(days / 365)
    rows = table("vanilla")[:120].assign(kind="put", expiry=days / 365, volatility=volatility, rate=rate)
    rows["dividend_yield"] = rate * np.exp(deviation * random.choice([0.02, 1], 120) * random.normal(size=120))
    rows["strike"] = rows.spot * np.exp(deviation * random.uniform(0.5, 3, 120))
    expected, _ = peer.quantlib_prices(rows, peer.boundary_method("highPrecision"))
    assert error(gp.price(**terms_of(rows), tolerance=tolerance).price, expected, rows).max() < tolerance


def test_a_drift_that_leaves_the_premium_in_a_thin_layer():
    volatility = np.geomspace(0.002, 0.02, 200)
    power = 2 * 0.3 / volatility**2  # Merton's perpetual put, which these are as good as
    expected = 100 / (1 + power) * (1 + 1 / power) ** -power
    found = gp.price(**PUT | {"volatility": volatility, "rate": 0.3}, greeks=True)
    assert found.price == pytest.approx(expected, abs=1e-3)
    assert found.delta == pytest.approx(-power * expected / 100, abs=1e-3)


def test_an_exercised_put_under_a_strong_drift_has_its_payoffs_greeks():
    terms = PUT | {"spot": np.geomspace(1, 95, 50), "volatility": np.geomspace(0.001, 0.1, 40)[:, None], "rate": 0.3}
    found = gp.price(**terms, greeks=True)
    assert found.delta == pytest.approx(-1)
    assert not np.any([found.gamma, found.vega, found.theta, found.rho])


def test_a_yield_so_negative_that_the_boundary_method_cancels():
    terms = PUT | {"strike": 183, "expiry": 44, "volatility": 1, "rate": 0.133, "dividend_yield": -0.5}
    assert gp.price(**terms).price == pytest.approx(gp.price(**terms | {"expiry": np.inf}).price, abs=183e-5)
    assert gp.price(**terms, method="andersen-lake", errors="coerce").status == gp.Status.UNSUPPORTED


def test_an_american_digital_with_a_dividend_smaller_than_a_cell():
    terms = PUT | {"kind": "cash_put", "strike": 85, "expiry": 0.2, "volatility": 0.8}
    plain, tiny = (gp.price(**terms, dividends=[(0.07, amount)]).price for amount in (0, 0.01))
    assert 0 < tiny - plain < 0.01 * -gp.price(**terms, greeks=True).delta


def test_an_asset_digital_with_a_dividend_smaller_than_a_cell():
    # The finer grid's cells are smaller than the dividend.
    terms = PUT | {"kind": "asset_put", "strike": 92.2, "expiry": 0.57, "volatility": 0.107, "tolerance": 1e-6}
    plain, small = (gp.price(**terms, dividends=[(0.25, amount)]).price for amount in (0, 0.025))
    fine = gp.price(
        **terms | {"tolerance": None}, dividends=[(0.25, 0.025)], method=gp.CrankNicolson(20_000, 1500)
    ).price
    assert small == pytest.approx(fine, abs=1e-4)
    assert small > plain


@pytest.mark.parametrize(("dividends", "dividend_yield"), [([(0.3, 200)], 0.05), ([(0.3, 200), (0.5, 50)], 0)])
def test_a_put_is_exercised_as_soon_as_a_dividend_wipes_out_the_spot(dividends, dividend_yield):
    terms = PUT | {"spot": 50, "expiry": 0.6, "volatility": 0.2, "rate": 0.004, "dividend_yield": dividend_yield}
    assert gp.price(**terms, dividends=dividends).price == pytest.approx(100 * np.exp(-0.004 * 0.3), abs=1e-3)


def test_a_tolerance_out_of_reach_is_reported():
    result = gp.price(**PUT | {"expiry": 100, "rate": -0.5}, dividends=[(50, 1)], errors="coerce")
    assert result.status == gp.Status.NOT_CONVERGED


@pytest.mark.parametrize("options", [{"tolerance": 1e-9}, {"tolerance": 1e-4, "method": "binomial"}])
def test_a_tolerance_that_cannot_apply(options):
    with pytest.raises(ValueError, match="tolerance is"):
        gp.price(**PUT, **options)


def test_one_contract_gets_the_price_that_it_has_in_a_batch():
    rows = table("hard").query("dividends.isna() and case != 'two boundaries'")[::3]
    alone = [gp.price(**row).price for row in rows.drop(columns=["dividends", "case", "value"]).to_dict("records")]
    assert alone == pytest.approx(gp.price(**terms_of(rows)).price, rel=1e-12, abs=1e-15)


def test_the_boundary_method():
    terms = terms_of(table("vanilla"))
    fast, plain = (gp.price(**terms, method="andersen-lake", backend=name).price for name in ("numba", "numpy"))
    assert error(fast, table("vanilla").value, terms).max() < TABLE_ERROR
    assert error(plain, table("vanilla").value, terms).max() < TABLE_ERROR
    assert error(fast, plain, terms).max() < 1e-9
    with pytest.raises(ValueError, match="no cash dividends; use 'auto'"):
        gp.price(**PUT, dividends=[(0.5, 1)], method=gp.AndersenLake())


@pytest.mark.parametrize(
    ("method", "usual", "worst"), [("auto", 1e-3, 1e-2), *((each, 5e-3, 2e-2) for each in LATTICES)]
)
def test_greeks_table(method, usual, worst):
    terms = terms_of(table("greeks"))
    result = gp.price(**terms, method=method, greeks=True)
    assert (result.price == gp.price(**terms, method=method).price).all()
    for name, factor in scale_free(terms).items():
        errors = abs(getattr(result, name) - table("greeks")[name]) * factor
        assert (errors <= usual).mean() >= 0.99, name
        assert errors.max() < worst, name


def by_differences(terms, **options):
    def at(name, step):
        return gp.price(**terms | {name: terms[name] + step}, **options).price

    def slope(name, step):
        return (at(name, step) - at(name, -step)) / (2 * step)

    gamma = (at("spot", 0.2) - 2 * at("spot", 0) + at("spot", -0.2)) / 0.04
    return slope("spot", 0.05), gamma, slope("volatility", 1e-3), -slope("expiry", 1e-3), slope("rate", 1e-3)


@pytest.mark.parametrize(
    ("kind", "exercise", "expiry"),
    [
        *((kind, "european", 0.8) for kind in KINDS),
        *((kind, "american", 0.8) for kind in ("cash_call", "cash_put", "asset_call", "asset_put", "supershare")),
        ("call", "american", np.inf),
        ("put", "american", np.inf),
    ],
)
def test_closed_form_greeks_are_the_prices_slopes(kind, exercise, expiry):
    terms = PUT | {"kind": kind, "exercise": exercise, "expiry": expiry, "spot": np.array([60.0, 92, 108, 130])}
    terms |= {"upper_strike": 115, "dividend_yield": 0.03, "payout": 100}
    result = gp.price(**terms, greeks=True)
    for name, expected in zip(GREEKS, by_differences(terms), strict=True):
        assert getattr(result, name) == pytest.approx(expected, rel=2e-3, abs=1e-4), name


@pytest.mark.parametrize("method", LATTICES)
def test_every_payoffs_greeks_on_every_lattice(method):
    terms = PUT | {"kind": KINDS, "exercise": "european", "spot": 106, "upper_strike": 120}
    terms["payout"] = np.where(np.array(KINDS) == "supershare", 2000, 100)
    found, expected = (gp.price(**terms, method=each, greeks=True) for each in (method, "analytic"))
    # A tree does not average a jump over its cell, so it is only good to 1/√steps for a digital.
    bound = 0.1 if "binomial" in str(method).lower() else 0.01
    for name, factor in scale_free(terms).items():
        assert (abs(getattr(found, name) - getattr(expected, name)) * factor).max() < bound, name


@pytest.mark.parametrize(
    ("options", "bound"), [({}, 1e-3), ({"dividends": [(0.99, 1e-9)]}, 0.02), ({"method": "serk"}, 0.05)]
)
def test_gamma_beside_the_exercise_boundary(options, bound):
    terms = PUT | {"spot": np.linspace(74, 80, 121)}
    result = gp.price(**terms, greeks=True, **options)
    held = result.gamma > 0
    assert (result.delta[~held] == -1).all()
    assert (np.diff(held.astype(int)) != 0).sum() <= 3
    # At the boundary theta is 0, so the equation gives gamma there.
    spot, gamma = terms["spot"][held], result.gamma[held]
    assert gamma[0] == pytest.approx(2 * 0.06 * 100 / (0.25 * spot[0]) ** 2, rel=3 * bound)
    assert abs(np.diff(gamma, 2)).max() < bound * gamma[0]
    assert np.diff(result.vega[held]).min() > -10 * bound


def test_greeks_just_before_a_dividend():
    terms = PUT | {"kind": "call", "expiry": 0.3, "spot": np.linspace(108, 122, 15), "dividends": [(1 / 365, 3)]}
    found = gp.price(**terms, greeks=True)
    expected = gp.price(**terms, greeks=True, method=gp.CrankNicolson(6000, 2000))
    # A grid's own bump in the rate is long enough to move the exercise boundary across these spots.
    scale = terms["spot"] / SPOT
    lower, higher = (
        np.vectorize(by_quadrature)(1, 100 / scale, 0.3, 0.25, 0.06 + step, 1 / 365, 3 / scale, True) * scale
        for step in (-1e-5, 1e-5)
    )
    expected = dataclasses.replace(expected, rho=(higher - lower) / 2e-5)
    assert found.gamma.max() > 2 * found.gamma[0]
    for name, factor in scale_free(terms).items():
        assert (abs(getattr(found, name) - getattr(expected, name)) * factor).max() < 3e-3, name


@pytest.mark.parametrize("method", ["auto", "crank-nicolson", "binomial"])
def test_gamma_is_never_negative_without_dividends(method):
    terms = terms_of(table("hard").query("dividends.isna()"))
    assert (gp.price(**terms, method=method, greeks=True).gamma >= 0).all()


def test_at_expiry_greeks_are_the_payoffs():
    result = gp.price(**PUT | {"expiry": 0, "spot": [0, 90, 100, 110]}, greeks=True)
    assert result.delta.tolist() == [-1, -1, -0.5, 0]
    assert np.isfinite([result.gamma, result.vega, result.theta, result.rho]).all()


@pytest.mark.parametrize("dividend", [0, 2])
def test_no_bump_has_a_fixed_size(dividend):
    large, small = (
        gp.price(**PUT | {"spot": size, "strike": 1.1 * size}, dividends=[(0.4, dividend * size / 100)], greeks=True)
        for size in (100, 0.001)
    )
    for name, power in zip(GREEKS, (0, -1, 1, 1, 1), strict=True):
        assert getattr(small, name) * 1e5**power == pytest.approx(getattr(large, name), rel=1e-6)


def test_a_deep_put_before_a_large_dividend_has_a_delta_of_at_least_minus_one():
    assert -1 <= gp.price(**terms_of(table("reported")[4:5]), greeks=True).delta[0] < -0.9
