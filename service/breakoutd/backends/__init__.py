"""Where the samples log, checkpoints and breakouts are kept: Kafka or SQLite."""
