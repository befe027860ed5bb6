"""Where an option is listed, and what time it is there."""
