"""Data files and tables: their cells, and the numbers and labels in them."""
