"""What kkt, global and auto share: the follower's conditions, cuts and the best point."""
