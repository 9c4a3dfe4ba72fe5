"""Reading and writing video files, stills and sequences. `_reading` and `_writing` are the ways in."""
