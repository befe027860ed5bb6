"""What holds for every method that has a name, so that a new one is tested as soon as it is listed."""

import pickle

import pytest
from batches import KINDS, mixed_batch

import gpupricer as gp
from gpupricer.methods import METHODS

pytestmark = pytest.mark.parametrize("name", METHODS)


def test_it_is_public_and_gives_hulls_european_put(name):
    method = METHODS[name]
    assert name == "auto" or getattr(gp, method.__name__) is method
    terms = {"kind": "put", "exercise": "european", "spot": 42, "strike": 40, "expiry": 0.5, "volatility": 0.2}
    assert gp.price(**terms, rate=0.1, method=pickle.loads(pickle.dumps(method()))).price == pytest.approx(
        0.81, abs=5e-3
    )


def test_any_contract_gets_a_price_within_its_bounds_or_a_reason(name):
    terms = mixed_batch(30, seed=5, kinds=KINDS)
    found, (lower, upper) = gp.price(**terms, method=name, errors="coerce"), gp.bounds(**terms)
    assert ((found.price >= lower - 0.01) & (found.price <= upper + 0.01)).tolist() == found.ok.tolist()
    assert all(found.message[~found.ok])
