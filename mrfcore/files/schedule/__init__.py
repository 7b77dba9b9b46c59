"""Schedules as labs store them. `files.schedule.reading` is the way in."""
