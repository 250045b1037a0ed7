# The greatest stress at the fillet of a stepped bar, and its stretch. With a sharp corner the stress is unbounded.
define:
  E: 200e9
  nu: 0.3
  R: 0.005    # try: piranns sweep bracket.yaml --vary define.R=0.002,0.005,0.01
  U: [u, v]
  S: E/(1 + nu)*(sym(grad(U)) + nu/(1 - nu)*div(U)*Id)
  mises: sqrt(1.5*ddot(S, S) - 0.5*trace(S)^2)
unknowns: [u, v]
domain:
  x: [0, 0.08]
  y: [0, 0.02]
  remove:
    step: (x > 0.04 + R and y > 0.01) or (x > 0.04 and y > 0.01 + R) or (x - 0.04 - R)^2 + (y - 0.01 - R)^2 < R^2
pde: div(S) = 0
boundary:
  xmin: [u = 0, "S[0, 1] = 0"]   # planes of symmetry
  ymin: [v = 0, "S[0, 1] = 0"]
  xmax: dot(n, S) = [1e8, 0]
  all: dot(n, S) = 0
outputs:
  stress: maximum(mises)
  stretch: mean(u, xmax)
tolerance: {stress: 1e-3, stretch: 1e-4}
