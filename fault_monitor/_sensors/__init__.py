"""The checks of the LiDAR, the ego motion and the stamps. Internal: use `SensorMonitor`."""
