name: keys
sources:
  events: { from: data/events.parquet, eventTime: time }
queries:
  daily: |
    SELECT window_start, key, count(*) AS n, sum(amount) AS total
    FROM tumble(events, time, INTERVAL 1 DAY) GROUP BY ALL
