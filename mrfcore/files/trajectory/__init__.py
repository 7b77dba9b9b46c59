"""k-space trajectories as labs store them. `reading` is the way in."""
