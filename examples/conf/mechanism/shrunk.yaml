_target_: shrunk.ShrunkHistogram
threshold: 2.0
