"""Histograms, in stored values and in modality values."""
