"""Questions that are put to the live windows of every shard."""
