"""Link abstraction by EESM, and the choice of each frame's MCS from it."""
