# Fourth order, so two conditions on each side: a clamped square plate under a uniform load.
title: A clamped plate
domain:
  x: [0, 1]
  y: [0, 1]
pde: lap(lap(u)) = 1
boundary:
  all: [u = 0, dn(u) = 0]
