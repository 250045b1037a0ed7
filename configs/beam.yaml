# A system in SI units: a steel bracket, clamped at one end, sags under its own weight (plane stress).
title: A bracket under its own weight
define:
  E: 210e9
  nu: 0.3
  U: [u, v]
  S: E/(1 + nu)*(sym(grad(U)) + nu/(1 - nu)*div(U)*Id)
unknowns: [u, v]
domain:
  x: [0, 1]
  y: [0, 0.2]
pde: div(S) = [0, 7850*9.81]
boundary:
  xmin: U = 0
  all: dot(n, S) = 0   # free of traction
tolerance: 1e-5
# Afterwards: piranns eval results/beam --points points.csv --expr 'S[0, 0]'
