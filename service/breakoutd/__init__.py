"""The breakoutd service. Its public surface is the commands, routes, topics and events, not these modules."""
