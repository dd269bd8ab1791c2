"""The search for a checked point and a bound: a ledger, stages, and a table of routes."""
