# A coefficient from a table. It needs its data beside it: piranns example conductivity > conductivity.csv
title: A rod with a tabulated conductivity
tables:
  k:
    file: conductivity.csv
    interpolation: cubic
domain:
  x: [0, 1]
pde: -dx(k*dx(u)) = 100
boundary:
  xmin: u = 20
  xmax: -k*dn(u) = 5*(u - 20)
