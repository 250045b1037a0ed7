# A material curve: the heat that a steam pipe loses through its lagging. It needs `piranns example insulation > insulation.csv`.
title: Lagged pipe
curves: {k: insulation.csv}
coordinates: cylindrical
unknowns: [T]
domain:
  r: [0.05, 0.15]
pde: div(k(T)*grad(T)) = 0
boundary:
  rmin: T = 540
  rmax: -k(T)*dn(T) = 10*(T - 20)
outputs:
  loss: integral(k(T)*dn(T), rmin)   # W/m
  surface: at(T, 0.15)
