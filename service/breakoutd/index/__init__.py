"""All that is asked of past events, with all of its SQL."""
