"""The telephone: a pure dialogue, the `Telephone` that ties it to devices, its settings and its book."""
