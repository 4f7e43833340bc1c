"""The user's functions and bounds, in any of the forms that SciPy takes."""
