"""The papers' regularity conditions, tested at a point."""
