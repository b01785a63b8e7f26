"""The solvers that the papers describe: their EM algorithms, and BFGS."""
