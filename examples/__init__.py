"""The examples of Nedelec & Foethke (2007). Each runs alone, and saves its figure in `output/`."""
