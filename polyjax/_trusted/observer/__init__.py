"""The proof for a law with an observer.

The code keeps a *nominal* copy of the plant, which has one model, no noise and no loads. The ordinary law controls that
copy within tighter limits, and the ordinary claims are about it. A linear *compensator*, the observer with its gain,
adds a correction to the copy's input. The true plant less the copy is then a linear loop, and sums over its impulse
response bound it: that is the *tube*. If the copy's limits and the tube add up to the true limits, those hold.

    tables.py     the certificate's entries, and the numbers in the code
    loop.py       the linear loop
    sums.py       its impulse response, summed in integers
    tube.py       bounds on the tube, at all times and in the end
    ending.py     where the copy and the true plant end up
    limits.py     that the true limits hold
"""
