# Keeps a joined and summed view of one Postgres database current in another. Each source is the table of its name.
# Name your own databases with --source orders=ADDRESS --source customers=ADDRESS --sink revenue=ADDRESS.
name: orders-by-region

sources:
  # orders (id PRIMARY KEY, customer_id, amount, status)
  orders: postgres://localhost/shop
  # customers (id PRIMARY KEY, region)
  customers: postgres://localhost/shop

queries:
  revenue: |
    SELECT region, count(*) AS orders, count(DISTINCT customer_id) AS buyers, sum(amount) AS total, max(amount) AS largest
    FROM orders LEFT JOIN customers ON customers.id = customer_id
    WHERE status <> 'cancelled'
    GROUP BY region

sinks:
  revenue: postgres://localhost/reports
