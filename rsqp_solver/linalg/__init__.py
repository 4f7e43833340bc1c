"""Linear algebra for large Newton matrices: assembly, factorisations, Krylov methods, sketches."""
