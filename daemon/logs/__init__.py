"""Reading logs as people save them, in memory that does not grow with their length."""
