"""What users call: solve, verify and the command line. Import them from `rsqp`."""
