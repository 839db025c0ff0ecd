"""How often the streaming detector and its peers are right, on generated series whose changes are known."""
