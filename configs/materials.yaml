# Two materials, and a condition on part of a side: a wall with a warm strip on its inner face.
title: Brick and insulation
define:
  k: where(x < 0.24, 0.8, 0.04)   # W/(m K); inside div(...), so that the heat flux is continuous
domain:
  x: [0, 0.35]
  y: [0, 0.6]
pde: div(k*grad(u)) = 0
boundary:
  xmin where 0.2 < y < 0.3: u = 35   # a narrowed piece wins over its side
  xmin: -k*dn(u) = 8*(u - 20)
  xmax: -k*dn(u) = 25*(u + 5)
  all: dn(u) = 0
tolerance: 1e-5
