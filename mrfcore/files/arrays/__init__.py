"""Files of named arrays, whatever they hold: NumPy, MATLAB, HDF5, JSON and BART."""
