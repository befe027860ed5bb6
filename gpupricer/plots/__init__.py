"""Pictures, as matplotlib figures."""

from gpupricer.plots.contract import plot_boundary, plot_surface, plot_tree, plot_value
from gpupricer.plots.smiles import plot_smiles

__all__ = ["plot_boundary", "plot_smiles", "plot_surface", "plot_tree", "plot_value"]
