"""What-if questions: sweeps, differences between plans, and uncertain demand."""
