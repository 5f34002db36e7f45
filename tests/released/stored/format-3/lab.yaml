name: coupling
seed: 3
parameters:
  temperature: {low: 20, high: 80, step: 5, unit: "°C"}
  time: {low: 0.5, high: 8, log: true, unit: h}
  solvent: {choices: [THF, water, DMF]}
  stirring: {low: 100, high: 900, type: int, when: {solvent: water}}
goal:
  maximize: yield
  subject_to: ["impurity <= 5"]
strategy: {batch_size: 4, initial: 6}
model: {walkers: 20, steps: 5, warmup: 10, samples: 4}
budget: {batches: 6}
