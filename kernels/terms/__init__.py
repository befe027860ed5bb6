"""A contract as a lane program sees it: its terms, their checks, and how they change in time."""
