# A system: the lid-driven cavity at Re 100. The pressure has no condition, and gets mean zero.
# With `u = 1` on the lid the corners are singular; piranns then resolves the rest and says where the trouble is.
title: Lid-driven cavity
define:
  nu: 1/100
  velocity: [u, v]
unknowns: [u, v, p]
domain:
  x: [0, 1]
  y: [0, 1]
pde:
  - dot(velocity, grad(velocity)) + grad(p) = nu*lap(velocity)   # two equations in one
  - div(velocity) = 0
boundary:
  ymax: [u = 16*x^2*(1 - x)^2, v = 0]
  all: [u = 0, v = 0]
tolerance: 1e-4
