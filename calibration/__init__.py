"""Measuring procedures, fitted models and calibration files."""
