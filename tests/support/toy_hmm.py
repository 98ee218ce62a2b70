"""Small random and hand-made word models, with the arithmetic of eq. 2 written plainly."""

from dataclasses import replace

import numpy as np
from voxdial.spotting.search.chains import Limits, Outputs, plain_chain
from voxdial.spotting.search.memberships import Stream, dense, keep_best, layout, row_width

STREAMS = (Stream(7, 4), Stream(5, 5))
ONE_STREAM = (Stream(8, 8),)


def rows_of(logits, streams):
    rows = np.zeros((len(logits), row_width(streams)), np.float32)
    for row, frame in zip(rows, np.asarray(logits, np.float32), strict=True):
        for column, n_kept, first, n_units in layout(streams):
            keep_best(frame[first : first + n_units], row[column : column + 1 + 2 * n_kept])
    return rows


def random_rows(random, n_frames):
    return rows_of(random.normal(0, 2, (n_frames, 12)), STREAMS)


def random_chain(random, n_states, word="word", **limits):
    outputs = Outputs(
        random.uniform(0.01, 1, (n_states, 12)).astype(np.float32) ** 3,
        random.uniform(0.3, 1, (n_states, 2)).astype(np.float32),
    )
    transitions = np.log(random.uniform(0.3, 1, (n_states, 2))).astype(np.float32)
    limits = Limits(**{"centre": -100.0, **limits})
    return replace(plain_chain(word, outputs), transitions=transitions, limits=limits)


def state_scores(chain, rows, streams=STREAMS):
    """`[n_frames, n_states]`."""
    memberships = dense(rows, streams).astype(float)
    total = np.zeros((len(rows), len(chain.states)))
    for s, (column, _, first, n_units) in enumerate(layout(streams)):
        units = slice(first, first + n_units)
        mixed = memberships[:, units] @ chain.outputs.probabilities[chain.states, units].T
        total += chain.outputs.stream_weights[chain.states, s] * (np.log(mixed) - rows[:, [column]])
    return total


_SHARP = Outputs(np.eye(8, dtype=np.float32) + np.float32(1e-4), np.ones((8, 1), np.float32))


def sharp_chain(word, units, **limits):
    """Over `ONE_STREAM`: each state wants exactly one unit."""
    return replace(plain_chain(word, _SHARP, units), limits=Limits(**{"centre": -1.0, **limits}))


def said(*runs):
    """Rows over `ONE_STREAM` for `(unit, n_frames)` runs."""
    units = np.concatenate([np.full(n, unit) for unit, n in runs])
    return rows_of(20 * np.eye(8)[units], ONE_STREAM)
