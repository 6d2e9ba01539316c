"""Works out a rig from a recording, or from the running drivers."""
