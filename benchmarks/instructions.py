"""Which instructions multiply the network's bytes on this processor, and whether their sums are exact."""

import re
from collections import Counter

import numba
import numpy as np
from voxdial.dsp.matrix import Layer, Rounded, apply, stack
from voxdial.dsp.pinned import pinned


def main() -> None:
    random = np.random.default_rng(0)
    x, weights = random.integers(-127, 128, (4, 512)), random.integers(-127, 128, (512, 256))
    x[:, 0] = x[3] = weights[:, 0] = 127
    layers = stack([Layer(weights.astype(np.int8), None, np.ones(256, np.float32))])
    out, afresh = np.zeros((4, 256), np.float32), numba.njit(apply.py_func)  # type: ignore[attr-defined]
    afresh(layers, 0, x.astype(np.float32), 4, out, pinned(Rounded.of(4, 512)))
    assembly = afresh.inspect_asm(afresh.signatures[0])
    print(dict(Counter(re.findall(r"\b(v?pdpbusd|v?pmaddubsw|v?pmullw|sdot|smull2?|sadalp)\b", assembly))))
    print("exact:", bool((out == x @ weights).all()))


if __name__ == "__main__":
    main()
