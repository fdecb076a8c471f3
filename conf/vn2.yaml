# The 599 weekly series of the VN2 Inventory Planning Challenge (N. Vandeput, CC BY 4.0), under its
# rules for ordering. The data is not included.
output: out/vn2
sales:
  path: ../shared/data/vn2/sales.parquet
  columns: {item: Product}
forecast: {horizon: 3}
inventory: {review: 1, lead_time: 2, target: cost, holding_cost: 0.2, shortage_cost: 1.0}
