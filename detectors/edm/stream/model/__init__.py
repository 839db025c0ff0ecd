"""What a series has learned: its scale, trend, cycle and wander."""
