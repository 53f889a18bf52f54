"""A density or a hazard to its integral."""
