"""From a caller's arguments to the answers: converts them a block at a time, on threads or on a device."""
