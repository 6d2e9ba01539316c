"""Emergency brake assist: the driving path, the threats on it and the alert."""
