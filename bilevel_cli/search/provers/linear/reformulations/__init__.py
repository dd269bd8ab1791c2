"""Exact ways to say that a block's reply is optimal.

Each takes a draft and the blocks that are still open, writes its rows for those where it is
valid, and returns them. Every optimal point of the bilevel model keeps its x and its F.
"""
