"""Traced filaments, and the files that hold them. `read.py` shows the way from a file to `Traces`."""
