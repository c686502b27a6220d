"""Arrays and channels, from NumPy, MATLAB, Octave, HDF5 and text."""
