"""The implicit step and its derivative."""
