"""Methods for several objectives, and the choice of the points that stand for a front."""
