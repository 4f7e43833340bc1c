"""Differences, quasi-Newton updates and measures of noise, for what the user did not give."""
