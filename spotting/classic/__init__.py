"""The published recogniser: LPC cepstra, fuzzy vector quantisation, and word HMMs by forward-backward."""
