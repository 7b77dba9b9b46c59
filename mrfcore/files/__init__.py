"""Schedules, trajectories and images, with a folder for each kind of file that is read."""
