"""Talking to a running service, for the commands."""
