"""The plan as a page that works offline, and as a folder of files."""
