"""What people look at: the live view, tables, pictures and reports."""
