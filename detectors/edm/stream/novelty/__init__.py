"""Whether a level is new to its series. The window says that a series changed; this says that it matters."""
