"""Twins of the chips and instruments, written from their data sheets, register by register."""
