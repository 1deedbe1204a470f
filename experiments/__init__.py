"""The questions that jlbench asks, and its command line. No name here is public."""
