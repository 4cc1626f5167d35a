"""The release number, which every output records."""

VERSION = "0.3.0"
# UIDs and manifests hash this in place of the release, so that an upgrade keeps them valid.
HASHED_VERSION = "0.2.0"
FIRST_RELEASE = "0.1.0"
PROVENANCE = "Histogram equalization by medhisteq"  # how the note in every output begins
