"""The kernels. Each takes a sheet and the `Arguments`, and leaves an outcome for every contract that it is given."""

from gpupricer.kernels.outcomes import Route
from gpupricer.kernels.programs.at_expiry import terms_at_expiry
from gpupricer.kernels.programs.boundary import boundary_at_size, boundary_greeks, boundary_price, boundary_search
from gpupricer.kernels.programs.classification import classify, classify_quotes
from gpupricer.kernels.programs.closed_forms import closed_form, deterministic
from gpupricer.kernels.programs.higher_order_greeks import (
    boundary_higher_order,
    classify_higher_order,
    lattice_higher_order,
)
from gpupricer.kernels.programs.lattice import lattice_greeks, lattice_price, lattice_search

__all__ = ["KERNELS", "boundary_at_size", "classify", "classify_higher_order", "classify_quotes", "terms_at_expiry"]

KERNELS = {
    Route.DETERMINISTIC: deterministic,
    Route.CLOSED_FORM: closed_form,
    Route.BOUNDARY_GUESS: boundary_search,
    Route.BOUNDARY_SEARCH: boundary_search,
    Route.BOUNDARY_PRICE: boundary_price,
    Route.BOUNDARY_GREEKS: boundary_greeks,
    Route.LATTICE_GUESS: lattice_search,
    Route.LATTICE_SEARCH: lattice_search,
    Route.LATTICE_PRICE: lattice_price,
    Route.LATTICE_GREEKS: lattice_greeks,
    Route.BOUNDARY_HIGHER_ORDER: boundary_higher_order,
    Route.LATTICE_HIGHER_ORDER: lattice_higher_order,
}
