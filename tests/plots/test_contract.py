"""The pictures of one contract."""

import pytest

import gpupricer as gp

PUT = {"kind": "put", "spot": 10, "strike": 10, "expiry": 0.5, "volatility": 0.4, "rate": 0.1}


@pytest.mark.parametrize("plot", [gp.plot_value, gp.plot_surface, gp.plot_boundary, gp.plot_tree])
@pytest.mark.parametrize("changes", [{}, {"kind": "supershare", "upper_strike": 12, "dividends": [(0.2, 0.3)]}])
def test_plots_have_labels_and_a_legend(plot, changes, tmp_path):
    figure = plot(**PUT | changes)
    figure.savefig(tmp_path / "plot.png")
    assert "(" in figure.axes[0].get_xlabel()
    assert figure.axes[0].get_ylabel()
    assert figure.legends or figure.axes[0].get_legend()


def test_a_surface_has_only_quadrilaterals(tmp_path):
    """Facets with other numbers of corners make matplotlib project uninitialised memory, which overflows at random."""
    figure = gp.plot_surface(**PUT)
    figure.savefig(tmp_path / "plot.png")
    assert {len(path.vertices) for path in figure.axes[0].collections[0].get_paths()} == {5}
