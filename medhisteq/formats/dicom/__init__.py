"""DICOM: parse, group into volumes, decode, and write back with true attributes."""
