# Turnover of Rossmann's 1,115 stores by day, so each store is its own item. The data is not included.
output: out/rossmann-daily
sales:
  path: ../shared/data/rossmann/daily.parquet
  columns: {store: Store, item: Store, units: Sales}
  drivers: [Open, Promo, SchoolHoliday, StateHoliday]
hierarchy: [[]]
forecast: {horizon: 48}
backtest: {folds: 10}
