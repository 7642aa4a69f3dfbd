"""Cytosim's scene files: parse, check, place, build, report."""
