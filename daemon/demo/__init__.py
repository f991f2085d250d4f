"""The demo: the real daemon and drivers on a simulated, warm, calibrated rig."""

from pathlib import Path

RIG = Path(__file__).with_name("rig.toml")
