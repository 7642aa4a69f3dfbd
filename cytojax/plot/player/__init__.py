"""A run that plays in a notebook's cell, or from one file in a browser."""
