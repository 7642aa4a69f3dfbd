"""Every shape of space, and sampling in it."""
