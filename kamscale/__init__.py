"""Remove microphone bleed and separate sources, in bounded memory."""
