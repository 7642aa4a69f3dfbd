"""Fitting the rigidity of thermal filaments by the likelihood of their bending modes."""
