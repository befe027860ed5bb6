"""Every routine, for compiling them beforehand."""

from gpupricer.kernels.robust_fits import fit_all
from gpupricer.kernels.smiles.ceiling import fill_ceiling
from gpupricer.kernels.smiles.expiry import fit_expiry
from gpupricer.kernels.smiles.lognormals import price_components, rebalance_table
from gpupricer.kernels.smiles.surface import invert_black, log_densities, total_volatilities

ROUTINES = (
    fit_all,
    fill_ceiling,
    fit_expiry,
    price_components,
    rebalance_table,
    invert_black,
    log_densities,
    total_volatilities,
)
