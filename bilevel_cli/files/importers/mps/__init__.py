"""MibS's MPS + AUX pairs: linear bilevel programs, read and written."""
