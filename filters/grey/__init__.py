"""One-step prediction of a reading, and its uncertainty (Zhang et al., 2019).

A Kalman filter takes the noise out of the accumulated readings. Grey models of several lengths are
fitted to what is left, each predicts the next reading, and those that agree most count most. How the
predictions miss then retunes the filter. Readings must be positive; only their ratios matter.
Equation numbers in this package are the paper's.
"""
