"""Problems of any size. `rsqp.problems.load_scalable` loads them."""
