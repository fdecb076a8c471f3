# The same as rossmann-daily.yaml, summed to weeks, so the drivers count days. The data is not included.
output: out/rossmann-weekly
sales:
  path: ../shared/data/rossmann/weekly.parquet
  columns: {store: Store, item: Store, units: Sales}
  drivers: [Open, Promo, SchoolHoliday, StateHoliday]
hierarchy: [[]]
forecast: {horizon: 13}
backtest: {folds: 8}
