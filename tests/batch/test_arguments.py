"""What `price` accepts, and what it says about the rest."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from batches import mixes_styles

import gpupricer as gp

PUT = {"kind": "put", "spot": 10, "strike": 10, "expiry": 0.25, "volatility": 0.4, "rate": 0.1}
VALUE = pytest.approx(0.692299, abs=1e-4)  # Wilmott, Dewynne and Howison's American put, recomputed
MISSING, INVALID = gp.Status.MISSING_INPUT, gp.Status.INVALID_INPUT


@pytest.mark.parametrize(
    ("term", "bad", "status", "words"),
    [
        ("spot", -1, INVALID, "spot is -1; give a finite amount"),
        ("strike", np.inf, INVALID, "strike is inf"),
        ("strike", None, MISSING, "strike is missing"),
        ("strike", "ten", INVALID, "strike is 'ten', which is not a number"),
        ("expiry", -0.1, gp.Status.EXPIRED, "expiry is -0.1"),
        ("expiry", 180, INVALID, "days / 365"),
        ("volatility", np.nan, MISSING, "volatility is missing"),
        ("volatility", -0.2, INVALID, "from 0 to 10"),
        ("volatility", 20, INVALID, "give 0.20 for 20%"),
        ("rate", 5, INVALID, "give 0.05 for 5%"),
        ("kind", "straddel", INVALID, "kind is 'straddel'; give one of call, put"),
        ("kind", None, MISSING, "kind is missing"),
        ("exercise", "asian", INVALID, "american, european, bermudan"),
        ("exercise", "bermudan", MISSING, "exercise_times is missing"),
        ("dividends", [(0.1, -1)], INVALID, "dividends has the pair (0.1, -1)"),
        ("dividends", [(np.nan, 1)], MISSING, "dividends has the pair (nan, 1)"),
    ],
)
def test_a_bad_term_names_its_contract_or_fails_alone(term, bad, status, words):
    good = (PUT | {"exercise": "american", "dividends": [(0, 0)]})[term]
    terms = PUT | {term: [good, bad, good]}
    with pytest.raises(ValueError, match="contract 1: ") as raised:
        gp.price(**terms)
    assert words in str(raised.value)
    result = gp.price(**terms, errors="coerce")
    assert result.status.tolist() == [0, status, 0]
    assert np.isnan(result.price[1])
    assert result.price[0] == VALUE
    assert result.price[2] == VALUE
    assert words in result.message[1]
    assert result.message[0] == ""


def test_the_first_bad_contract_is_named_in_a_large_batch():
    spot = np.full((300, 200), 10.0)
    spot[250, 3] = spot[170, 9] = -1
    with pytest.raises(ValueError, match=r"contract \(170, 9\): spot"):
        gp.price(**PUT | {"spot": spot}, exercise="european", threads=4)


def test_a_tree_with_improper_probabilities_says_how_many_steps_it_needs():
    terms = PUT | {"volatility": [0.4, 0.007], "expiry": 1}
    with pytest.raises(ValueError, match=r"contract 1: .*at least 205 steps, or lattice='forward'"):
        gp.price(**terms, method=gp.Binomial(204))
    assert gp.price(**terms, method=gp.Binomial(204), errors="coerce").status.tolist() == [0, gp.Status.UNSTABLE]
    assert gp.price(**terms, method=gp.Binomial(205)).ok.all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"spot": [1, 2], "strike": [1, 2, 3]}, r"spot has the shape \(2,\), strike has the shape \(3,\)"),
        ({"dividends": [1, 2, 3]}, "pairs"),
        ({"expiry": np.timedelta64(30, "D")}, "years"),
        ({"method": "monte-carlo"}, "crank-nicolson"),
        ({"method": "analytic"}, "no closed form"),
        ({"backend": "tpu"}, "numba"),
        ({"threads": 0}, "whole number from 1"),
        ({"errors": "ignore"}, "coerce"),
    ],
)
def test_wrong_use(changes, words):
    with pytest.raises(ValueError, match=words):
        gp.price(**PUT | changes)


def test_a_high_yield_is_priced_with_a_warning():
    with pytest.warns(UserWarning, match="give 0.02"):
        assert gp.price(**PUT, dividend_yield=2).ok


def test_terms_broadcast():
    result = gp.price(**PUT | {"kind": [["P"], [" Call "]], "strike": [9, 10, 11]}, dividends=np.zeros((2, 1, 4, 2)))
    assert result.price.shape == result.status.shape == result.message.shape == (2, 3)
    assert result.price[0, 1] == VALUE
    assert result.to_frame().status.tolist() == ["ok"] * 6
    assert gp.price(**PUT).price.shape == ()
    assert gp.price(**PUT | {"spot": []}).price.shape == (0,)


def test_each_contract_can_have_a_schedule_of_its_own_length():
    ragged = gp.price(**PUT, dividends=[[], [(0.1, 0.5)], [(0.1, 0.25), (0.1, 0.25), (0, 9), (0.3, 9)]]).price
    assert ragged[0] == VALUE
    assert ragged[1] == pytest.approx(ragged[2], abs=2e-4)
    assert ragged[1] > 0.9


@pytest.mark.parametrize(
    "spot",
    [
        np.full(6, 10, dtype=np.float32)[::2],
        np.broadcast_to(np.int16(10), 3),
        pd.Series([10, 10, 10], dtype="Int64", index=[7, 7, 3]),
        np.ma.array([10.0, 10, 10]),
    ],
)
def test_arrays_of_any_layout_and_type(spot):
    assert list(gp.price(**PUT | {"spot": spot, "kind": pd.Series(["p"] * 3, dtype="category")}).price) == [VALUE] * 3


def test_nullable_and_masked_values_are_missing():
    for spot in (pd.Series([10, None], dtype="Float64"), np.ma.array([10, 10], mask=[0, 1]), [10, pd.NA]):
        assert gp.price(**PUT | {"spot": spot}, errors="coerce").status.tolist() == [0, MISSING]


@mixes_styles
def test_inputs_are_not_modified_and_unused_terms_are_ignored():
    upper_strike, dividends = np.array([np.nan, -1]), np.array([[0.9, 1.0], [0.8, 2.0]])
    assert gp.price(**PUT, upper_strike=upper_strike, dividends=dividends, exercise_times=[-1], payout=-1).ok.all()
    assert upper_strike[1] == -1
    assert dividends.tolist() == [[0.9, 1], [0.8, 2]]


@pytest.mark.parametrize("method", [gp.Binomial(10, "forward"), gp.CrankNicolson(50, 20, solver="penalty")])
def test_methods_are_frozen_and_picklable(method):
    assert pickle.loads(pickle.dumps(method)) == method
    with pytest.raises(dataclasses.FrozenInstanceError):
        method.steps = method.time_steps = 5


@pytest.mark.parametrize(
    "make",
    [
        lambda: gp.Binomial(0),
        lambda: gp.Binomial(10**10),
        lambda: gp.Binomial(10.5),
        lambda: gp.Binomial(lattice="jr"),
        lambda: gp.CrankNicolson(10**9, 10),
        lambda: gp.Implicit(solver="newton"),
    ],
)
def test_bad_method_settings(make):
    with pytest.raises(ValueError, match="give"):
        make()
