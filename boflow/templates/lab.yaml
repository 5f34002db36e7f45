# A lab campaign: boflow proposes recipes in a spreadsheet, and you fill in the results.
# Change the names and ranges below to your own. Indent with spaces, and write 0.5, not 0,5.
#
#   boflow suggest FILE       write the next sheet
#   boflow tell FILE SHEET    record the filled-in sheet
#   boflow report FILE        one page on what was learnt
#   boflow status FILE        what to do next

# What you can vary. `step` is the finest setting that you can dispense or dial.
parameters:
  temperature: {low: 20, high: 80, step: 5, unit: °C}   # add `shared: true` for one per plate
  time:        {low: 1, high: 24, step: 0.5, unit: h}
  catalyst:    {low: 0.5, high: 5, step: 0.25, unit: mol%}
  solvent:     {choices: [DMF, THF, MeCN, water]}

# Recipes that must never be proposed:
# forbidden: [{solvent: THF, temperature: [70, 75, 80]}]

# What you measure. Each name here becomes an empty column of the sheet.
goal:
  maximize: yield
  # subject_to: ["impurity <= 2"]

strategy:
  batch_size: 8   # recipes on a sheet
  initial: 8      # results to collect before the model takes over
