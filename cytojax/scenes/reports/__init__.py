"""Cytosim's reports."""
