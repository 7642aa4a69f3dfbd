"""Traced filaments, and the files that hold them."""
