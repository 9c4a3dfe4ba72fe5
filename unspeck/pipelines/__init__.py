"""Private. Frames, where they come from and go to, and what is measured on the way."""
