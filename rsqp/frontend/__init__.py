"""What users call: solve, minimize, verify and the command line. Import them from `rsqp`."""
