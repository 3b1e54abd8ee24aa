"""The seam between calls and whatever answers them, and the backend over a local index."""
