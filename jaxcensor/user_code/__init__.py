"""Private. Finding the code that a user names, and recording it."""
