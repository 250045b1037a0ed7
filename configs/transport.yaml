# First-order transport: only the side where the flow enters takes a condition.
title: Transport at a varying speed
domain:
  x: [0, 2]
  t: [0, 2]
pde: dt(u) + (1 + x)*dx(u) = 0
boundary:
  xmin: u = exp(-100*(t - 0.6)^2)
initial: u = 0
