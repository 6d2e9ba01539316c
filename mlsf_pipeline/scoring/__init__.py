"""Scores tracks against a drive's labels, for the evaluator node and `mlsf evaluate` alike."""
