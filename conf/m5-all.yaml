# All 30,490 series of the M5 competition for 180 days, in its 12 levels. The data is not included.
output: out/m5-all
sales: {path: ../shared/data/m5/daily_all.parquet, drivers: [snap]}
items: {path: ../shared/data/m5/items.csv}
stores: {path: ../shared/data/m5/stores.csv}
events: {path: ../shared/data/m5/events.csv}
hierarchy:
  - []
  - [state]
  - [store]
  - [category]
  - [department]
  - [state, category]
  - [state, department]
  - [store, category]
  - [store, department]
  - [item]
  - [state, item]
forecast: {horizon: 28}
backtest: {folds: 1}
