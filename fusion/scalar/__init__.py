"""A model on a single scan, in plain floats: numpy takes longer to begin an operation than to do it."""
