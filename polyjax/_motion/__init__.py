"""Kind scheduled, for a set point that moves: a reference generator, feed-forward, and linear feedback.

frame     the steady states, and linear models about them
shaping   the reference generator's curves, and the lead-in from a start outside the range
tuning    the gains, and how much faster than the set point the generator may be
law       the law as a listing
proving   the witnesses of the proof
design    the attempts, in order
"""
