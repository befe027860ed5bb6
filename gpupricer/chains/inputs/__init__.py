"""From a frame's columns and the caller's keywords to the arguments of `price`."""
