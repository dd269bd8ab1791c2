"""Continuous models with linear constraints, and objectives of degree 2 at most.

Every optimal reply then meets the follower's KKT conditions, which are linear but for
complementarity.
"""
