"""Small runs before the real one, which choose its step and its number of paths."""
