# Silveira Netto et al., "Gravitational Forecast Reconciliation": an LSTM's forecast of the total, split over regions.
#   retail-spark gravity --config conf/paper-gravity.yaml
# Needs the extra neural. The paper's data is private, so this uses Iowa's liquor sales by county, which are not included. See docs/papers.md.
output: out/paper-gravity
gravity:
  regions: {path: ../shared/data/iowa/regions.csv}
  pois: {path: ../shared/data/iowa/pois.csv}
  totals: {path: ../shared/data/iowa/sales.csv, columns: {units: value}}
  sales: {path: ../shared/data/iowa/sales.csv, columns: {units: value}}
  method: best
  model: lstm
  horizon: 3
  aggregate: 1
