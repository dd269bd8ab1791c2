"""The problem, its CasADi functions, and what its structure shows."""
