"""Private. Pictures in, pictures out, with no I/O and no clock."""
