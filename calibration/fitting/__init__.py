"""From a surface to a minimum: coordinates, the loss, starts and descent."""
