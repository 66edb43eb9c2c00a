"""The archive: the raw readings of every scan, kept for years. See docs/reference/archive.md."""
