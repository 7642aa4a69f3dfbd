"""Things that move: their state, mobility, constraints and noise."""
