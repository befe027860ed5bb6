"""`surface` and `tree`."""

import numpy as np
import pytest

import gpupricer as gp

PUT = {"kind": "put", "spot": 10, "strike": 10, "expiry": 0.5, "volatility": 0.4, "rate": 0.1}


@pytest.mark.parametrize("method", ["crank-nicolson", "serk"])
def test_a_surface_holds_the_values_of_shorter_contracts(method):
    found = gp.surface(**PUT, method=method)
    assert (found.times[0], found.times[-1]) == pytest.approx((0, 0.5))
    assert found.values[-1] == pytest.approx(np.maximum(10 - found.spots, 0))
    halfway = [np.interp(0.25, found.times, column) for column in found.values.T]
    # Wilmott, Dewynne and Howison's American puts, recomputed.
    assert np.interp([8, 10, 12], found.spots, found.values[0]) == pytest.approx(
        [2.095379, 0.921888, 0.362469], abs=3e-4
    )
    assert np.interp([8, 10, 12], found.spots, halfway) == pytest.approx([2.020214, 0.692299, 0.171226], abs=3e-4)


def test_the_boundary_runs_from_the_perpetual_one_to_the_strike():
    boundary = gp.surface(**PUT | {"expiry": 60}, method=gp.CrankNicolson(4000, 200)).exercise_boundary
    assert (np.diff(boundary) >= 0).all()
    assert (boundary[0], boundary[-1]) == pytest.approx((10 * 1.25 / 2.25, 10), rel=0.01)


def test_a_call_is_only_exercised_just_before_its_dividend():
    found = gp.surface(**PUT | {"kind": "call"}, dividends=[(0.3, 1)])
    assert found.times[np.isfinite(found.exercise_boundary)] == pytest.approx([0.3, 0.5])


def test_hulls_five_step_tree():
    # Hull, Options, Futures and Other Derivatives: a five-month American put on a five-step tree is worth 4.49.
    nodes = gp.tree(kind="put", spot=50, strike=50, expiry=5 / 12, volatility=0.4, rate=0.1, steps=5)
    assert len(nodes) == 21
    assert nodes.price[0] == pytest.approx(4.49, abs=0.005)
    assert nodes[nodes.exercised][["step", "ups"]].to_numpy().tolist() == [[3, 0], [4, 0], [4, 1]]


def test_a_trees_portfolio_replicates_both_children():
    nodes = gp.tree(**PUT, dividend_yield=0.03, steps=3, lattice="forward").set_index(["step", "ups"])
    for (step, ups), node in nodes.query("step < 3").iterrows():
        children = nodes.loc[step + 1].loc[[ups, ups + 1]]
        worth = node.hedge_ratio * np.exp(0.03 / 6) * children.spot - node.borrowing * np.exp(0.1 / 6)
        assert worth.tolist() == pytest.approx(children.price.tolist(), abs=1e-12)


def test_one_contract_only():
    with pytest.raises(ValueError, match="2 contracts; give one"):
        gp.surface(**PUT | {"spot": [9, 10]})


def test_a_price_is_no_term_of_the_bounds():
    with pytest.raises(TypeError, match="'price' is not a term"):
        gp.bounds(**PUT, price=1)


def test_a_surface_follows_a_market_that_changes_in_time():
    put = {"kind": "put", "strike": 100, "volatility": 0.2}
    found = gp.surface(**put, spot=100, expiry=1, rate={0.5: 0.0, 1: 0.04}, events=[(0.25, 0.1)], exercise_from=0.6)
    assert (np.diff(found.times) > 0).all()
    assert not found.exercised[found.times < 0.6].any()
    assert found.exercised[found.times >= 0.6].any(axis=1).all()
    # Just before the event, a quarter of a year has passed without any interest.
    rest = {"expiry": 0.75, "rate": {0.25: 0.0, 0.75: 0.04 / 0.75}, "events": [(1e-9, 0.1)], "exercise": "european"}
    european = gp.surface(**put, **rest | {"expiry": 1, "rate": {0.5: 0.0, 1: 0.04}, "events": [(0.25, 0.1)]}, spot=100)
    near = abs(european.spots - 100) < 20
    expected = gp.price(**put, **rest, spot=european.spots[near]).price
    assert european.values[european.times == 0.25][0, near] == pytest.approx(expected, abs=2e-3)
    today = gp.price(**put, spot=100, expiry=1, rate={0.5: 0.0, 1: 0.04}, events=[(0.25, 0.1)], exercise_from=0.6)
    assert np.interp(100, found.spots, found.values[0]) == pytest.approx(today.price, abs=2e-3)
