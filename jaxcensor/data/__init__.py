"""Private. Samples, and the files and frames they come from."""
