"""Polling the devices, real or simulated, and handing the loop their newest samples."""
