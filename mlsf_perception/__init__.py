"""From scans and images to tracked objects."""
