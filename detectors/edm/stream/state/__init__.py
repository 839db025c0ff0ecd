"""What is kept about a series, in memory and in storage."""
