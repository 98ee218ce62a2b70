"""The released name of `python -m voxdial.spotting.phonemes.recipe`."""

from ..phonemes.recipe import main

if __name__ == "__main__":
    main()
