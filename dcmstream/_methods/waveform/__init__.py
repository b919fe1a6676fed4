"""Time-domain EM on the nonlinear mass, for the limit cycles of a seizure."""
