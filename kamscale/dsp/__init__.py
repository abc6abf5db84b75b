"""Equations on NumPy arrays. Private: nothing here knows of Dask, xarray or files."""
