"""The streaming detector: a sliding window per series, updated a sample at a time."""
