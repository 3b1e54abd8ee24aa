"""One module per experiment. Each exports its `command`."""
