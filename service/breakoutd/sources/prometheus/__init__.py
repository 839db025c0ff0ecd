"""Samples from the query API of Prometheus, or of a server that has the same."""
