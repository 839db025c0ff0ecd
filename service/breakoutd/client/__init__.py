"""Talking to a running service, for `publish` and `tail`."""
