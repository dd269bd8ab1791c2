"""Local solves on the well-scaled twin, which the general finders and prover share."""
