"""What the chapters' modules stand on: Problem, checked calls, the driver and its Result."""
