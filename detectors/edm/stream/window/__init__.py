"""The sliding window, and the heaps and trees that each sample updates."""
