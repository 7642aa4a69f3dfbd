"""Running a scene or a System into a store: on one core or many, with progress, and resuming."""
