# Clusters each airport's hours by their traffic and their delays, and flags the hours that fit no cluster.
# `npm run flights` prepares the data.
name: odd-airports

# `far` is in standard deviations.
params: { clusters: 8, far: 5 }

sources:
  arrivals: { from: flights/data/arrivals.csv, eventTime: landed, lateness: 10 minutes }

queries:
  hours: |
    SELECT window_start, origin, count(*) AS flights, ln(count(*)) AS traffic, avg(delay) AS mean_delay,
      median(delay) AS median_delay, avg((delay >= 15)::INT) AS late_share
    FROM tumble(arrivals, landed, INTERVAL 1 HOUR) GROUP BY window_start, origin HAVING count(*) >= 5

  clustered:
    learn: hours
    stages:
      - VectorAssembler: { inputCols: [traffic, mean_delay, median_delay, late_share], outputCol: figures }
      - OnlineStandardScaler: { inputCol: figures, outputCol: features }
      - StreamingKMeans: { k: $clusters, halfLife: 30 days }

  odd: |
    SELECT window_start, origin, flights, round(mean_delay) AS mean_delay, round(score, 1) AS distance
    FROM clustered WHERE score > $far

sinks:
  odd: ../out/odd-airports.csv
