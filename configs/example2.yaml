# The paper's Example 2: Poisson's equation with a sharp peak in a square.
title: "Example 2: a peak in a square"
define:
  peak: exp(-1000*((x - 0.5)^2 + (y - 0.5)^2))
domain:
  x: [0, 1]
  y: [0, 1]
pde: -lap(u) = -lap(peak)   # the source is made from the solution
boundary:
  all: u = peak
exact: peak                 # only for reporting errors

method: paper
network:
  N: 100                    # features on each element
  M: 2                      # weights from the ball of radius M/2, biases from [-M, M]
partition: [4, 4]
adapt:
  theta: 0.8                # the paper also tries 0.6 and 0.7
  max_iterations: 6
