"""What the tables and the settings are. The reading and the inputs both build on this."""
