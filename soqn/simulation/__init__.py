"""Event simulation. It shares no code with the chain or its solvers, so each checks the other."""
