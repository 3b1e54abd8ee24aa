"""Lets `python -m variegate.cli` stand for `variegate`."""

from variegate.cli.main import main

if __name__ == "__main__":
    main(prog_name="variegate")
