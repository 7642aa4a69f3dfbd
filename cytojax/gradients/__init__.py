"""Averages over many runs, and their gradients."""
