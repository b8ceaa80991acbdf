"""How good is an online model? An interval on its progressive-validation error."""

from river import datasets, evaluate, linear_model, metrics, preprocessing

from streamci.river import WithInterval

model = preprocessing.StandardScaler() | linear_model.LinearRegression()
# The first predictions come from a model that has learnt nothing yet.
error = WithInterval(metrics.MAE(), warmup=1000)
evaluate.progressive_val_score(datasets.synth.Friedman(seed=1).take(10_000), model, error)
print(error)
