"""From a histogram to a curve, and from a curve to an integer LUT."""
