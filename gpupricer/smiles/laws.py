from gpupricer.market.distributions import Distributions as Laws

__all__ = ["Laws"]
