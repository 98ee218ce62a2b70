"""`python -m voxdial.daemon` is the `voxdial` command."""

from .cli import main

if __name__ == "__main__":
    main()
