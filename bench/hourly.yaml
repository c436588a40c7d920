name: hourly
sources:
  flights: { from: data/flights.csv, eventTime: date, lateness: 10 minutes }
queries:
  hourly: |
    SELECT window_start, window_end, origin, count(*) AS n, avg(delay) AS delay
    FROM tumble(flights, date, INTERVAL 1 HOUR) GROUP BY ALL
