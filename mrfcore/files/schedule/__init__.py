"""Schedules as labs store them. `files.reading` is the way in."""
