"""Private. Tables and progress bars."""
