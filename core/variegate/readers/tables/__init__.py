"""What all formats share: a stored file, its text, and a table of named columns."""
