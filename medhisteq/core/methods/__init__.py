"""The ways to map a volume's pixels, and to undo the mapping."""
