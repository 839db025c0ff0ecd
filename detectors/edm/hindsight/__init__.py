"""`edm.detect`, and what only it uses."""
