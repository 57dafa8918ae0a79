"""The package's version, and that of its result folders."""

__version__ = "1.1.0"

# Raised only together with a tested migration: see docs/architecture.md.
FORMAT_VERSION = 1
