"""Tells others which breakouts are open: receivers over HTTP, and Prometheus through a gauge."""
