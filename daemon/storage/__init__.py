"""What moxd keeps on disk. Each file has a format version, and a crash never leaves one unreadable."""
