"""From a file's bytes to its frames' stored values."""
