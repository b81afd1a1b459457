"""The mathematics of a set point that moves. docs/motion.md has the argument.

generator   the reference generator, and what it makes of any set point and of one that keeps to its bounds
model       one sample of the loop behind it, as a linear model and a remainder
sums        bounds for all time, from that model's impulse response
"""
