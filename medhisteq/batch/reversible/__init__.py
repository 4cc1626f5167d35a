"""Record a run so that it can be undone, and undo it."""
