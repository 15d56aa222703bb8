"""Prefect and Dask set-ups."""
