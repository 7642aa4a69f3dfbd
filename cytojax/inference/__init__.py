"""Fitting models to traces."""
