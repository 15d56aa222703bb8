"""Prefect flows. They plan, submit and publish."""
