# A system: the lid-driven cavity at Re 100. The pressure has no condition, and gets mean zero.
# With `u = 1` on the lid the corners are singular; piranns then resolves the rest and says where the trouble is.
title: Lid-driven cavity
define:
  nu: 1/100
  U: [u, v]
unknowns: [u, v, p]
domain:
  x: [0, 1]
  y: [0, 1]
pde:
  - dot(U, grad(U)) + grad(p) = nu*lap(U)   # two equations in one
  - div(U) = 0
boundary:
  ymax: U = [16*x^2*(1 - x)^2, 0]
  all: U = 0
tolerance: 1e-4
