"""Questions about one model that take many solves: surfaces, sweeps and frontiers."""
