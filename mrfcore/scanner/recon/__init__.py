"""From raw data to maps, in this order.

measurement  whitened virtual coils on a grid, with the help of `coils`
atoms        the simulated dictionary, its temporal basis, and matching between its atoms
encoding     the subspace model of the scan
solver       coefficient images, with the regulariser in `prior`
b1_estimate  B1 from those images
"""
