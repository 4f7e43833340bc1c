"""`minimize`, and what it takes from SciPy's interface. Import it from `rsqp`."""
