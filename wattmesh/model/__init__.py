"""Sites, physics, price curves and policies, slot problems and their solvers."""
