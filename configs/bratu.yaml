# A nonlinear problem with two solutions. The guess picks the upper one; without it the lower is found.
title: Bratu's equation, upper branch
define:
  lambda: 2
domain:
  x: [0, 1]
pde: dx(u, 2) + lambda*exp(u) = 0
boundary:
  all: u = 0
guess: 3*sin(pi*x)
tolerance: 1e-9
