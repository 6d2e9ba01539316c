# For an Edge TPU. It needs the models compiled by `mlsf export`, and has not run on one.
detector:
  device: edgetpu
clusterer:
  region: path
