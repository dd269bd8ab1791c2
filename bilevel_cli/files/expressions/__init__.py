"""Expression text to graph nodes: tokens, syntax trees, and their values."""
