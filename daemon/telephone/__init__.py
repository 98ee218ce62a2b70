"""The telephone: a pure dialogue, the controller that ties it to devices, its settings and its store."""
