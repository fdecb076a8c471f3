# The paper on censored demand for pasta: its Tables 3 and 4.
#   retail-spark price-response --config conf/paper-censored-demand.yaml
# The paper's data is private, so this uses one Walmart store's foods by day, from M5, which is not included. See docs/papers.md.
output: out/paper-censored-demand
sales:
  path: ../shared/data/m5/daily_one_store.parquet
  columns: {store: store_id, item: item_id, units: sales, price: sell_price}
  drivers: [snap_TX, event_name_1]
forecast: {holidays: US}
price_response: {split: random, bootstrap: 1000}
