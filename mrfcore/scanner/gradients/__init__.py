"""Real gradients: their impulse response, its files, and the trajectory that results."""
