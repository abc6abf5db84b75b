"""Whole runs, from files to files, that can be resumed. Private: `kamscale` exports what users call."""
