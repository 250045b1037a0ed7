# The paper's Example 3: Poisson's equation with a sharp peak in the corner of a cube.
title: "Example 3: a peak in the corner of a cube"
define:
  peak: exp(-1000*((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2))
domain:
  x: [0, 0.5]
  y: [0, 0.5]
  z: [0, 0.5]
pde: -lap(u) = -lap(peak)
boundary:
  all: u = peak
exact: peak

method: paper
network:
  N: 200
  M: 2                # the paper gives no M here; this is that of Example 2
partition: [2, 2, 2]
adapt:
  theta: 0.7
  max_iterations: 5
