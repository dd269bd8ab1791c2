"""The solution methods, and the registry that names them."""
