"""The inner solvers that go beyond the paper, and the automatic choice among them."""
