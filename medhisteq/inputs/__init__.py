"""From paths to volumes: walk folders, group files, and load what options name."""
