"""How finely the cones tell things apart."""

NEARLY_CENTRAL = 1e-7  # below this <ds, dz> / mu, the two secant equations are one up to rounding
STEP_PRECISION = 1e-3  # of a step found by search; no step goes nearer to the boundary in any case
