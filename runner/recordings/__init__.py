"""Recordings of every format, read lazily onto one time axis."""
