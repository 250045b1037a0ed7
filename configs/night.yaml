# An earlier result: the wall of `materials` cools once its warm strip is switched off. It needs `piranns example materials > materials.yaml`.
title: The wall overnight
from: {day: materials.yaml}
define:
  capacity: where(x < 0.24, 1.5e6, 4e4)   # J/(m3 K)
  k: where(x < 0.24, 0.8, 0.04)
domain:
  x: [0, 0.35]
  y: [0, 0.6]
  t: [0, 28800]
pde: capacity*dt(u) = div(k*grad(u))
initial: u = day.u
boundary:
  xmin: -k*dn(u) = 8*(u - 20)
  xmax: -k*dn(u) = 25*(u + 5)
  all: dn(u) = 0
outputs:
  strip: at(u, [0, 0.25])
tolerance: {strip: 1e-6}
