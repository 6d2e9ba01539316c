"""The player, the visualiser, the evaluator and the runner that starts nodes."""
