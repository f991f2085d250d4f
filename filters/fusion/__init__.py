"""One concentration from the whole array, by a hybrid dynamic Bayes net.

Each channel's evidence is the response that its aSLDS says it is heading for. The net explains all of
them by one concentration through each sensor's own curve, plus a bias for each sensor that decays
unless the evidence keeps it up, plus errors of climate and heater temperature. Biases are all that
persists between ticks: the lag filters already remember the gas, and it must not be counted twice.
"""
