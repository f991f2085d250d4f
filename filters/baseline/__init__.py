"""Each channel's level in clean air, as an estimate with a variance.

It is a Kalman filter whose measurements come only now and then. Clean air checks the baseline; in gas
its variance grows, at the rate at which sensors drift, and widens the interval. The same variance sets
the gate for what counts as clean, so after a long exposure the gate is wide enough for the drift that it hid.

Nothing in a steady reading tells drift from faint gas, so the baseline may move towards gas only so far.
A level on the other side cannot be gas, but it can be a passing dip: it must last before it is adopted.
"""
