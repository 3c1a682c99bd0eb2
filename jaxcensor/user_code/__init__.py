"""Private. Finding the code that a user names, tracing it, recording it and sending it away."""
