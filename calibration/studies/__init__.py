"""Many fits at once: several models on one surface, or one model through time."""
