# A part from CAD: the peak stress in a steel hook that carries 2 kN. It needs `piranns example wall_hook > wall_hook.step`.
title: A wall hook under 2 kN
define:
  E: 210e9
  nu: 0.3
  U: [u, v, w]
  S: E/(1 + nu)*(sym(grad(U)) + nu/(1 - 2*nu)*div(U)*Id)
  mises: sqrt(1.5*ddot(S, S) - 0.5*trace(S)^2)
  bearing: 2000/(pi/2*0.004*0.016)*max(nz, 0)   # the pin's pressure on the lower half of the eye
unknowns: [u, v, w]
domain:
  keep: {part: wall_hook.step}
faces:
  eye: [0.052, 0, -0.004]
  arm: [0.03, 0, 0.009]
pde: div(S) = 0
boundary:
  xmin: U = 0
  eye: dot(n, S) = -bearing*n
  all: dot(n, S) = 0
outputs:
  stress: maximum(mises, arm)
  sag: mean(-w, eye)
tolerance: {stress: 5e-2, sag: 1e-2}
plots:
  - {field: mises/1e6, label: von Mises stress (MPa), deform: U}
