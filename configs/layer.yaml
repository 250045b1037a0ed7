# Convection with weak diffusion: thin layers form at the outflow and along the walls.
title: Convection and diffusion
define:
  eps: 1e-3
domain:
  x: [0, 1]
  y: [0, 1]
pde: dx(u) - eps*lap(u) = 1
boundary:
  all: u = 0
tolerance: 1e-5
