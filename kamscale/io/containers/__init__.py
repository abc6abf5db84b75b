"""File formats. Each module parses a header, and builds the one for new audio with the same metadata."""
