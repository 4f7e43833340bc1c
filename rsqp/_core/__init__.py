"""Plumbing that the chapters use and a reader need not see. Nothing here imports the chapters."""
