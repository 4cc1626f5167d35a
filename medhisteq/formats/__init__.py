"""Files in, stacks out, and back. Nothing here knows an equalizing method."""
