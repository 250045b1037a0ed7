"""Following a steady solution by pseudo-arclength, with its folds, branch points and Hopf points."""
