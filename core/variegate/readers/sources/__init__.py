"""From what the user named (files, globs, folders, side files) to one table."""
