"""What the design and the check of kind region share.

grid        equal cells over the state limits, and which of them a set touches
runs        boxes of starts, followed through the code and the written plant
membership  the code's test of a start: a table of rectangles
"""
