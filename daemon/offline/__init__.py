"""The tools that work on logs: calibration and replay."""
