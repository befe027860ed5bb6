"""The adapters from frames to markets, fits and prices."""

from gpupricer.errors import ChainError

__all__ = ["ChainError"]  # which pickles of the first releases look for here
