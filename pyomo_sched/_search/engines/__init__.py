"""The engines: a small class for each algorithm, which runs it for the driver and lists where it is valid."""
