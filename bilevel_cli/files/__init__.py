"""Text to problem and back: the reader, the expression parser, data files and importers."""
