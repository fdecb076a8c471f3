# UCI's Online Retail: a wholesaler's invoice lines, with names and no categories. The data is not included.
output: out/online
sales:
  path: ../shared/data/online/lines.parquet
  frequency: week
items: {path: ../shared/data/online/items.csv}
hierarchy: [[]]
forecast: {horizon: 4}
backtest: {folds: 4}
