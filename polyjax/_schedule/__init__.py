"""Kind scheduled: gain scheduling along the plant's steady states, and a planned path to them from the start.

job          the plant's scales and linearisations
curve        the steady states, and what a move along them adds
starts       what the first readings tell of the start
gains        an LQ gain with integral action and a Kalman filter, from weights
assess       how much of each limit a law would use, and how soon it would settle, on frozen linear models
tuning       the search for the weights
path         the planned path from the start
tables       all of these as polynomials
law          the law as a listing
rests        the witnesses of the proof
design       the attempts, in order
"""
