"""What comes in: the tables and settings, and how they become a case."""
