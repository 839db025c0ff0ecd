"""Files: their replay, and their analysis in hindsight."""
