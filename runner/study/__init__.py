"""Many sessions, one group report."""
