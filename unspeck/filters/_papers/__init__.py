"""The methods of the five papers and their baselines, put together from shared detectors and fills."""
