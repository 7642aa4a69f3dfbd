"""Studies of the fitting methods, each run as `python -m fitting.NAME` from the checkout."""
