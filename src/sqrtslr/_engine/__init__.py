"""From a model and arguments to a run of the core: bind, set up, run, explain."""
