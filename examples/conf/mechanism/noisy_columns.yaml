_target_: synthesizer.NoisyColumns
