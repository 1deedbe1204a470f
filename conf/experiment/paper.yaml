# @package _global_
# Every claim of the paper, measured: jlbench paper
question: paper
scale: full  # or smoke
only: null   # some of the experiments, as in only=[theorem1,lemma19]
