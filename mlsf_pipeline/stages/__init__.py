"""One module for each stage of config/topologies.yaml, named as it is there.

The class in it is named likewise, so `depth_map` has `DepthMapStage`.
"""
