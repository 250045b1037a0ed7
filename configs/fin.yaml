# The lightest fin that sheds 400 W for each metre of its width. Its length and its thickness are both free.
title: The lightest fin
unknowns: [T]
define:
  k: 200
  h: 50
find:
  L: {guess: 0.1, min: 0.01}
  d: {guess: 0.003, min: 0.0002}
domain: {x: [0, L], y: [0, d/2]}
pde: lap(T) = 0
boundary:
  xmin: T = 80
  ymin: dn(T) = 0
  all: -k*dn(T) = h*T
outputs:
  heat: 2*(integral(h*T, ymax) + integral(h*T, xmax))
  mass: 2700*L*d
constraints: heat >= 400
minimize: mass
tolerance: 1e-3
