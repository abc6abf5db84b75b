"""Lazy signals, chunks, the memory budget, passes and checkpoints. Private; it knows no method."""
