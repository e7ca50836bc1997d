"""What was observed: the public `Sample`, and the checked `Outcomes` that the rest works on."""
