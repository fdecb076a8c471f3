"""Versions of the package and of what it stores."""

# Raised with every release: stored fits are reused only by the version that made them.
VERSION = "0.2.0"
# Raised, with a migration, when an output folder can no longer be read as it was written.
FORMAT_VERSION = 1
