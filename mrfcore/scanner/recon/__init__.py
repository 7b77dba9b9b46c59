"""From raw data to maps. `pipeline` is the way in, and `steps` has them in order.

corrections  the trajectory, B0 and B1: given, or from `calibration`, and placed by `geometry`
measurement  whitened virtual coils on a grid, with the help of `coils`
dictionary   the Bloch-simulated signals and their basis; `atoms` matches between them
encoding     the subspace model of the scan, with `off_resonance`; `toeplitz` is its normal operator
imaging      coefficient images, by `solver` with the regulariser in `prior`, and without `fat`
b1_estimate  B1 from those images
checks       whether the model explains the data
"""
