"""Shows results to people: pictures, video, markers, MCAP and the report."""
