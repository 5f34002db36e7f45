parameters:
  ligand: {choices: [PPh3, XPhos, dppf]}
  temperature: {low: 20, high: 80, step: 5}
  time: {low: 1, high: 9, default: 4}
goal: {maximize: yield}
outcomes:
  yield: {low: 0, high: 100, words: {trace: 1}}
records: [lot]
plate: {rows: 2, columns: 3}
strategy: {name: sobol}
