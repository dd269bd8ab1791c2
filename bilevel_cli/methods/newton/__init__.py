"""What the Newton-type methods share: their equation systems and their loop."""
