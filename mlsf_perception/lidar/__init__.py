"""From a scan to boxes: ground removal, voxels, DBSCAN and box fitting."""
