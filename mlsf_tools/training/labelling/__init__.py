"""Labels for unlabelled images, from a large detector that is too slow for the vehicle."""
