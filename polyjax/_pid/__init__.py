"""A PID law with anti-windup and a ramped set point, proved on a grid or in tight leaps. None of this is trusted.

design     tune, simulate, prove, and what is tried next
tuning     CMA-ES on the genes
gains      from genes to gains and moves
judge      what a law is worth
kernel     many laws on the plant at once
rehearsal  the proof in small, about those runs
models     its linear models and remainders
field      the equations at points, and their differences
law        the listing
proving    which proofs are tried, in which order
draft      the leaps, clips and envelope of a proof on a grid
nodes      its nodes, and the harm of its gaps
prover     its runs, and its rest set
issuing    its stills, and its certificate
"""
