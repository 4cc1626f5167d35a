"""From files and frames to volumes: which belong together, and in what order."""
