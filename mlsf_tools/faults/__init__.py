"""Camera faults: injected into recordings, and the study of what they cost."""
