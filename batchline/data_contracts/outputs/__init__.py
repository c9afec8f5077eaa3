"""What goes out: a plan's summary and tables, and how they are written."""
