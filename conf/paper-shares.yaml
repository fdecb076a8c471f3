# "Concurrent Neural Network": its Tables 2 to 4, which test the last year at three horizons.
#   retail-spark shares --config conf/paper-shares.yaml
# Needs the extra neural. The paper's data is Cdiscount's own, so this uses Breakfast at the Frat, which is not included. See docs/papers.md.
output: out/paper-shares
sales:
  path: ../shared/data/frat/transactions.parquet
  columns: {date: WEEK_END_DATE, store: STORE_NUM, item: UPC, units: UNITS, price: PRICE}
  drivers: [BASE_PRICE, FEATURE, DISPLAY, TPR_ONLY]
items:
  path: ../shared/data/frat/products.csv
  columns: {item: UPC, category: CATEGORY, name: DESCRIPTION}
shares:
  horizon: [4, 8, 12]
  test_periods: 52
  scale: {12: 0.8}
