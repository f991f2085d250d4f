"""Lag compensation by an augmented switching linear dynamical system (Di Lello et al., 2014).

A sensor chases the gas like a first-order system, quickly while it rises and slowly while it recovers.
So its reading and the speed of that reading together say where it is heading. The filter keeps that
destination, the *input*, as a hidden state; runs a Kalman filter for each phase; and weighs the phases
by how well each explains the reading, with a nudge from the sign of the recent trend.
"""
