# A membrane is pressed onto a floor. Where it touches is part of the answer.
title: A membrane on a floor
define:
  tension: 200
  pressure: 1500
  depth: 0.05
domain: {x: [0, 0.6], y: [0, 0.4]}
pde: min(pressure - tension*lap(u), u + depth) = 0
boundary: {all: u = 0}
outputs:
  carried: integral(tension*dn(u), all)
tolerance: {carried: 2e-3}
