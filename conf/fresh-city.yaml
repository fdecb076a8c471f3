# All 290 stores of one city in Dingdong's FreshRetailNet-50K (CC BY 4.0). The data is not included.
output: out/fresh-city
sales:
  path: ../shared/data/fresh/city.parquet
  drivers: [discount, holiday_flag, activity_flag]
forecast: {horizon: 7}
