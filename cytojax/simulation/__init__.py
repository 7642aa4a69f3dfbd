"""The system, its step, the time loop and ensembles."""
