"""The running daemon: its clock, its loop, and its dealings with systemd."""
