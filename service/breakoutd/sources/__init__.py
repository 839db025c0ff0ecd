"""Where samples come from, other than pushes."""
