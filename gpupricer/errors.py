"""The error of the functions that take frames and files."""

MISREAD = "the chain may be misread"  # how each such warning starts


class ChainError(ValueError):
    """A chain that cannot be read or priced as a whole. The message names the cause and the remedy."""
