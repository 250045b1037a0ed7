# The paper's Example 5: viscous Burgers, with time as one more axis.
# `make example5` computes a reference solution and adds it with --set reference=FILE.
title: "Example 5: Burgers"
define:
  nu: 0.01/pi
domain:
  x: [0, 1]
  t: [0, 1]
pde: dt(u) + u*dx(u) = nu*dx(u, 2)
boundary:
  all: u = 0
initial: u = sin(2*pi*x)

method: paper
network:
  N: 100
  M: 2
partition: [4, 4]
adapt:
  theta: 0.6
  max_iterations: 8
