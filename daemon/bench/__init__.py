"""Running a scenario against the real daemon, and judging it."""
