"""From the sample to what the path needs: the penalised columns, and the folds."""
