"""A user's code and files: finding, reading, tracing and sending them to other processes."""
