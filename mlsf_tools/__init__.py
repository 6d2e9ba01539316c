"""The command, the offline pipeline, recordings, the simulator, training and drawing."""
