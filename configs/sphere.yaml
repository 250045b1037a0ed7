# A curved surface in 3D: a ball, heated more on one side, loses heat to its surroundings.
title: A heated ball
domain:
  x: [-1, 1]
  y: [-1, 1]
  z: [-1, 1]
  keep:
    skin: x^2 + y^2 + z^2 < 1
pde: -lap(u) = exp(x + z)
boundary:
  skin: -dn(u) = 3*u
tolerance: 1e-4
