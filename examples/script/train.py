"""Train a small network on scikit-learn's digits. It knows nothing of boflow."""

import argparse
import json

from sklearn.datasets import load_digits
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--lr", type=float, default=1e-3)
parser.add_argument("--units", type=int, default=64)
parser.add_argument("--solver", choices=["sgd", "adam"], default="adam")
parser.add_argument("--momentum", type=float, default=0.9)
parser.add_argument("--scale", action="store_true", help="scale the pixels to 0-1")
parser.add_argument("--seed", type=int, default=0)
args = parser.parse_args()

images, labels = load_digits(return_X_y=True)
if args.scale:
    images = images / 16
train_x, test_x, train_y, test_y = train_test_split(images, labels, random_state=0)
network = MLPClassifier(
    [args.units],
    solver=args.solver,
    learning_rate_init=args.lr,
    momentum=args.momentum,
    random_state=args.seed,
)
for epoch in range(1, 21):
    network.partial_fit(train_x, train_y, classes=range(10))
    loss = log_loss(test_y, network.predict_proba(test_x))
    print(json.dumps({"epoch": epoch, "loss": loss, "accuracy": network.score(test_x, test_y)}))
