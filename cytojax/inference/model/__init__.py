"""Fitting any parameters of a model, by matching summaries of data and of simulations."""
