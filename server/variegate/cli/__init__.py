"""The `variegate` command."""
