"""The follower's problem at a fixed decision of the leader, and the check of a point."""
