"""Faults on three brokers and three replicas, under load. The events must be those of `replay`."""
