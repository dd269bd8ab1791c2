"""One oracle for a convex follower, or for convex followers who play against each other."""
