# Third order in space: a cosine breaks into solitons, as Zabusky and Kruskal found.
title: Korteweg-de Vries
domain:
  x: [0, 2]
  t: [0, 1.2]
  periodic: [x]
pde: dt(u) + u*dx(u) + 0.022^2*dx(u, 3) = 0
initial: u = cos(pi*x)
tolerance: 1e-5
