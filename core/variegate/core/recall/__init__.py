"""From the recall asked for to the effort that gives it."""
