# A system in SI units: a steel bracket, clamped at one end, sags under its own weight (plane stress).
title: A bracket under its own weight
define:
  E: 210e9
  nu: 0.3
  weight: 7850*9.81
  sxx: E/(1 - nu^2)*(dx(u) + nu*dy(v))
  syy: E/(1 - nu^2)*(dy(v) + nu*dx(u))
  sxy: E/(2*(1 + nu))*(dy(u) + dx(v))
unknowns: [u, v]
domain:
  x: [0, 1]
  y: [0, 0.2]
pde:
  - div([sxx, sxy]) = 0
  - div([sxy, syy]) = weight
boundary:
  xmin: [u = 0, v = 0]
  all:                        # free of traction
    - sxx*nx + sxy*ny = 0
    - sxy*nx + syy*ny = 0
tolerance: 1e-5
# Afterwards: piranns eval results/beam --points points.csv --expr sxx
