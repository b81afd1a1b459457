"""Kind scheduled: gain scheduling along the plant's steady states, and a planned path to them from the start.

job          the plant's scales and linearisations
curve        the steady states, and what a move along them adds
starts       what the first readings tell of the start
gains        an LQ gain with integral action and a Kalman filter, from weights
tubes        how far loads, noise and jumping constants take the loop, on frozen linear models
tight_tubes  those of the thorough search
trials       runs on the true plant, which `kernel` makes for many laws at once
room         how much of each limit those runs use, with their tubes
assess       those figures for a population of weights, and how soon each law would settle
tuning       the quick search for the weights
evolution    the thorough one
path         the planned path from the start
tables       all of these as polynomials
law          the law as a listing
candidates   the laws that one set of weights gives
sizes, cuts  how finely the proof cuts its time and its ranges
frames       the coordinates of the rest sets
rests        the witnesses of the proof
proving      from a candidate to its certificate
design       the attempts of the quick search, in order
thorough     those of the thorough search
"""
