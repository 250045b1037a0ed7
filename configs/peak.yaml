# Start here: Poisson's equation with a known solution, solved to a tolerance.
title: A sharp peak
define:
  peak: exp(-1000*((x - 0.5)^2 + (y - 0.5)^2))
domain:
  x: [0, 1]
  y: [0, 1]
pde: -lap(u) = -lap(peak)
boundary:
  all: u = peak
exact: peak       # optional, and only for reporting the true error
tolerance: 1e-8   # the relative L2 error wanted
