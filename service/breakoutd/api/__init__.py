"""The REST API, a group of routes a file."""
