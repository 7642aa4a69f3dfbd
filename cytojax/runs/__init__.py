"""Running a scene: the driver, the store of results, resuming, the compile cache and ensembles."""
