"""The release number, which every output records."""

VERSION = "0.2.0"
FIRST_RELEASE = "0.1.0"
PROVENANCE = "Histogram equalization by medhisteq"  # how the note in every output begins
