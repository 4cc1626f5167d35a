"""The release number, which every output records."""

VERSION = "0.3.0"
# UIDs hash this in place of the release, so that an upgrade keeps them valid.
HASHED_VERSION = "0.2.0"
# The last release that corrected results. A resumed run warns of outputs from before it.
LAST_CORRECTION = "0.3.0"
PROVENANCE = "Histogram equalization by medhisteq"  # how the note in every output begins
