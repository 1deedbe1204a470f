"""What is measured on: workload families, dataset families and plug-ins."""
