"""Align and analyse recordings that other programs made."""
