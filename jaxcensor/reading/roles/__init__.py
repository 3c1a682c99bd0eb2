"""The third stage: what each column is for, by its header and by its cells."""
