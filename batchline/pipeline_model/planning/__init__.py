"""Makes schedules: the sequence, the volumes, the clock, and the operations."""
