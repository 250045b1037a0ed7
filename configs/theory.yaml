# Plain approximation of a target of chosen smoothness, for the paper's Theorems 1 and 2.
# |x - 0.2|^s lies in the Barron space B^2_m for every m below s + 1/2. `make theory` varies s, N and M.
title: Approximation by random features
define:
  s: 2.5
  target: ((x - 0.2)^2)^(s/2)   # abs() would put the edge of an element on the kink
domain:
  x: [-1, 1]
pde: u = target
exact: target

method: paper
network:
  N: 32
  M: 8
partition: [1]
adapt:
  max_iterations: 1
