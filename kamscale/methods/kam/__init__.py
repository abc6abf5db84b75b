"""Kernel additive modelling, and the simpler separators that are made of its parts."""
