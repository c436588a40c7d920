# A micro-batch ETL: clean, deduplicate, enrich, and write Parquet partitioned by day.
# `freshet replay` does it once. `freshet run` goes on as the folder gains files and the files gain lines.
name: orders-etl

sources:
  orders:
    from: samples/orders/
    schema: { order_id: bigint, placed: timestamp, product: string, quantity: string, country: string }
    eventTime: placed
    lateness: 1 hour

tables:
  products: { from: samples/products.csv, refresh: 1 minute }

queries:
  # A quantity that is no number fails its cast, and the row goes to `rejected`.
  cleaned: |
    SELECT order_id, placed, upper(trim(product)) AS product, CAST(quantity AS INT) AS quantity, upper(country) AS country
    FROM orders
    WHERE order_id IS NOT NULL

  # An order that is sent again within a day counts once.
  enriched: |
    WITH once AS (SELECT DISTINCT ON (order_id) * FROM ttl(cleaned, INTERVAL 1 DAY))
    SELECT once.*, category, quantity * price AS amount, CAST(placed AS DATE) AS day
    FROM once LEFT JOIN products USING (product)

sinks:
  enriched: { to: ../out/orders/enriched/, format: parquet, partitionBy: day }
  rejected: ../out/orders/rejected.jsonl
