"""The equations of the default de-bleed.

All work on *tiles*: a few frequency bins as `(bin, row, frame)`, small enough to stay in the cache, and scaled so that
the microphones have equal gain and a mean power near 1.
"""
