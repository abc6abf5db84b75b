"""Audio files, their metadata, takes, voice maps and stores. Private."""
