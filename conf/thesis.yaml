# Al-Basha, "Forecasting Retail Sales Using Google Trends and Machine Learning", on its own 12 series.
#   retail-spark backtest --config conf/thesis.yaml     # its four experiments, one step ahead through 2011
#   retail-spark inventory --config conf/thesis.yaml    # its Tables 17 and 18
# Needs the extras neural and prophet. The data is not included. See docs/papers.md.
output: out/thesis
sales:
  path: ../shared/data/frat/transactions.parquet
  columns: {date: WEEK_END_DATE, store: STORE_NUM, item: UPC, units: UNITS, price: PRICE}
  # Table 12. The thesis's models see these only with a lag, prices and promotions included.
  observed: [VISITS, HHS, SPEND, BASE_PRICE, PRICE, FEATURE, DISPLAY, TPR_ONLY]
  # These are used only under the feature `plan`, which goes beyond the thesis.
  drivers: [BASE_PRICE, FEATURE, DISPLAY, TPR_ONLY]
  only_stores: [2277, 389, 25229]
  only_items: [1600027527, 3800031838, 1111009477, 7192100339]
  until: 2011-12-28
  outliers: keep
items:
  path: ../shared/data/frat/products.csv
  columns: {item: UPC, category: CATEGORY}
stores:
  path: ../shared/data/frat/stores.csv
  columns: {store: STORE_ID}
signals: {path: ../shared/data/frat/trends, region: ADDRESS_STATE_PROV_CODE, screen: null}
hierarchy: []
forecast:
  horizon: 1
  model: xgboost_thesis
  features: [calendar]
  reconcile: none
  quantiles: []
  holidays: US
  seasonal_arima: true
  search: 2
backtest:
  folds: 52
  refit: 4
  models: [sarima, prophet, xgboost_thesis, lstm_thesis]
  feature_sets:
    history: [calendar]
    trends: [calendar, signals]
    transactions: [calendar, observed]
    both: [calendar, observed, signals]
inventory:
  policy: rmse
  service: 0.975   # the thesis calls this 95%, but takes z = 1.96
  review: 2
  lead_time: 3
  periods: 48
  substitution: false
  compare: {models: [sarima, prophet, lstm_thesis], cycles: [[3, 4]]}
