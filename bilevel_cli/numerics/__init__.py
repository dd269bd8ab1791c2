"""Engines that know nothing of bilevel problems."""
