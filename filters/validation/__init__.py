"""Self-validating channels: is this reading the gas, or the sensor?

Zhang et al. compare each reading with its prediction, and XOR the surprises of two sensors. Here the XOR
is a vote, and what a sensor cannot do also counts: gas bends a MOX reading but never makes it jump,
never holds it perfectly still, and never moves one sensor of an array alone.

Times are in seconds, and sizes in the channel's own noise, converter step and span. A test that has no
meaning at the rate of the readings stands down.
"""
