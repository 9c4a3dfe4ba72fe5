"""The preset `best`: a small network that refines what `auto` repaired."""
