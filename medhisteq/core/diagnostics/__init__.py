"""The warnings that a picture may be poor or misleading."""
