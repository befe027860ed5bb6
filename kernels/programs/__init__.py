"""The kernels. Each takes a sheet and the `Arguments`, and leaves an outcome for every contract that it is given."""

from gpupricer.kernels.outcomes import Route
from gpupricer.kernels.programs.boundary import boundary_at_size, boundary_greeks, boundary_price, boundary_search
from gpupricer.kernels.programs.closed_forms import closed_form, deterministic
from gpupricer.kernels.programs.further_greeks import boundary_further, lattice_further, survey_further
from gpupricer.kernels.programs.lattice import lattice_greeks, lattice_price, lattice_search
from gpupricer.kernels.programs.surveys import survey, survey_quotes

__all__ = ["KERNELS", "boundary_at_size", "survey", "survey_further", "survey_quotes"]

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
    Route.BOUNDARY_FURTHER: boundary_further,
    Route.LATTICE_FURTHER: lattice_further,
}
