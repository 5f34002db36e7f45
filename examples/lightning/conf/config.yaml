seed: 0
epochs: 20
out: runs
model: {width: 32}
optimizer: {lr: 0.001}
