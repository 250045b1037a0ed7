# Time-dependent and nonlinear: a wave steepens into a thin shock.
title: Burgers' equation
domain:
  x: [0, 1]
  t: [0, 1]
pde: dt(u) + u*dx(u) = 0.01/pi*dx(u, 2)
boundary:
  all: u = 0
initial: u = sin(2*pi*x)
tolerance: 1e-7
