# Second order in time, so two initial conditions: a pulse between a fixed end and a free one.
title: A pulse on a string
domain:
  x: [0, 1]
  t: [0, 4]
pde: dt(u, 2) = dx(u, 2)
boundary:
  xmin: u = 0
  xmax: dn(u) = 0
initial:
  - u = exp(-200*(x - 0.5)^2)
  - dt(u) = 0
