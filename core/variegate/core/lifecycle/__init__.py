"""What makes a version of an index: a build, a write or a load."""
