"""The fast heuristics: DiverseSearch, DiversePrune and the build that uses them."""
