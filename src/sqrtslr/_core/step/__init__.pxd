# Lemma 1: the prediction, the update and the backward step.
