"""The Markov chain of a model: its moves, its states and its rewards."""
