"""A PID law with anti-windup and a ramped set point, proved in tight leaps. None of this is trusted.

design     tune, simulate, prove, and what is tried next
tuning     CMA-ES on the genes
gains      from genes to gains and moves
cells      from genes to the cuts of the proof
judge      what a law is worth
kernel     many laws on the plant at once
rehearsal  the proof in small, about those runs
models     its linear models and remainders
field      the equations at points, and their differences
law        the listing
"""
