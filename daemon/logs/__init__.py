"""Reading logs as people save them, in memory that does not grow with their length.

sources   file -> lines
formats   lines -> a Table of named cells, whatever the format
sheet     cells -> times and numbers, in a temporary file
survey    numbers -> a Series for each column, or for each sensor of a long table
roles     which series is a sensor, the reference or the climate, and in what unit
foreign   the chosen series -> blocks of rows in time order
"""
