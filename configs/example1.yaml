# The paper's Example 1: Helmholtz with an impedance condition, on a single element.
# `make example1` sweeps M for k = 16 and 32.
title: "Example 1: Helmholtz"
define:
  k: 16
  r: sqrt(x^2 + y^2)
  c: (cos(k) + I*sin(k))/(k*(besselj(0, k) + I*besselj(1, k)))
  w: cos(k*r)/k - c*besselj(0, k*r)
domain:
  x: [-0.5, 0.5]
  y: [-0.5, 0.5]
pde: -lap(u) - k^2*u = sin(k*r)/r
boundary:
  all: dn(u) - I*k*u = dn(w) - I*k*w
exact: w

method: paper
network:
  N: 500
  M: 2.5            # the paper's best is 1.2; see results/README.md
  shared: false     # on a 2 x 2 partition each element draws its own features (eq. 4.3)
partition: [1, 1]
adapt:
  max_iterations: 1 # one solve, no refinement
