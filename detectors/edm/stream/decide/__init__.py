"""From a gap in the window to a breakout, or to the reason why it is none."""
