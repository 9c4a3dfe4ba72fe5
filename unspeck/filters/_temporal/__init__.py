"""Motion, scene cuts and the temporal medians."""
