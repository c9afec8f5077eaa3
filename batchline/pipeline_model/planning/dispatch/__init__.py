"""The dispatcher: it turns any instructions into a valid schedule, slot by slot, and costs it."""
