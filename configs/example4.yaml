# The paper's Example 4: Laplace's equation at the re-entrant corner of an L-shape.
title: "Example 4: the L-shape"
define:
  # The polar angle, with its branch cut inside the missing quadrant.
  theta: 3*pi/4 + atan2(-x - y, y - x)
  corner: (x^2 + y^2)^(1/3)*sin(2*theta/3)
domain:
  x: [-1, 1]
  y: [-1, 1]
  remove:
    quadrant: x > 0 and y < 0
pde: lap(u) = 0
boundary:
  all: u = corner
exact: corner

method: paper
network:
  N: 100
  M: 2
partition: [4, 4]     # 12 of these 16 cells lie in the domain
penalties: {boundary: 100, value_jump: 100, gradient_jump: 10}
adapt:
  theta: 0.7
  max_iterations: 10
