"""Kind region: a network for a plant of few states, and the starts from which it is proved to arrive.

arena     the plant within its limits, and runs of a network on it
teacher   value iteration on a grid: what any controller could hold, and how
training  a network that imitates the teacher, most of all where it has failed
law       that network as a listing
core      boxes around the operating point that lead into each other
cover     cubes that lead into the core, or into cubes that do
table     the rectangles that the code accepts
proving   from a network to its certificate
examine   the boxes that fail
design    the loop: train, prove, and train again on what failed
"""
