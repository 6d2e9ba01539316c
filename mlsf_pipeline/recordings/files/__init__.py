"""Plain files as a recording: scans, images and videos."""
