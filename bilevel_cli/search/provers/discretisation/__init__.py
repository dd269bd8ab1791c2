"""Adaptive discretisation: the prover for any model that SCIP can express."""
