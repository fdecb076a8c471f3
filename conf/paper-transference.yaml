# Mahalanobish et al., "Capturing Demand Transference in Retail": its regression, tested on past range changes.
#   retail-spark transference --config conf/paper-transference.yaml
# The paper's data is Walmart's own, so this uses Breakfast at the Frat, which is not included. See docs/papers.md.
output: out/paper-transference
sales:
  path: ../shared/data/frat/transactions.parquet
  columns: {date: WEEK_END_DATE, store: STORE_NUM, item: UPC, units: UNITS, price: PRICE}
items:
  path: ../shared/data/frat/products.csv
  columns: {item: UPC, category: CATEGORY, name: DESCRIPTION}
  attributes: [MANUFACTURER, SUB_CATEGORY, PRODUCT_SIZE]
transference: {method: loglog, communities: category, validation: true}
