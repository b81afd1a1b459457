"""Kind scheduled, with an invariant set: a clipped gain that may vary with measured constants, proved one sample ahead.

law          the law as a listing
models       the loop's linear models, at places on the schedule
lmi          semidefinite programs
ellipsoids   a gain with its invariant ellipsoids
polytopes    a large polytope for that gain, with saturation
scheduled    the laws and sets that come of those
shaping      ellipsoids and gauges for a given law, fitted to points of the true loop
saturating   a fixed gain with integral action, and the sets that come of those
cutting      the cells of a proof
arrival      the stages in which the loop arrives
filter_law   a safety filter around the law, as a listing
filtering    its models, its ceiling and its proof
proving      from a law and its set to a certificate
design       the attempts, in order
"""
