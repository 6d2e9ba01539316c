"""Training the detectors. It needs Keras, which the vehicle never imports."""
