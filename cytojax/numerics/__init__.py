"""Linear algebra that knows no physics."""
