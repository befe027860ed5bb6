from gpupricer.market.mixture import Mixture

__all__ = ["Mixture"]
