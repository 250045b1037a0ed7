# Two space axes and time: a warm spot spreads in a plate with one cold edge. Try `piranns plot --animate`.
title: A warm spot in a plate
domain:
  x: [0, 1]
  y: [0, 1]
  t: [0, 1]
pde: dt(u) = 0.05*lap(u)
boundary:
  xmin: u = 0
  all: dn(u) = 0
initial: u = exp(-50*((x - 0.55)^2 + (y - 0.5)^2))
tolerance: 1e-4
