# A polygon with a round hole: a membrane under pressure, fixed along both.
title: A pentagon with a hole
domain:
  x: [-1, 1]
  y: [-1, 1]
  keep:
    outline:
      polygon: [[-0.6, -0.9], [0.6, -0.9], [0.95, 0.25], [0, 0.95], [-0.95, 0.25]]
  remove:
    hole: (x - 0.25)^2 + y^2 < 0.15^2
pde: -lap(u) = 2
boundary:
  outline, hole: u = 0
