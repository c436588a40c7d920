# What was known about each flight at its scheduled departure: how its airports, its airline and its route had lately done,
# the weather, and where its plane had been. The benchmark says where the files are.
name: point-in-time
sources:
  schedule: { from: schedule.parquet, eventTime: ts }
  departures: { from: departures.parquet, eventTime: ts }
  arrivals: { from: arrivals.parquet, eventTime: ts }
  weather: { from: weather.parquet, eventTime: ts }
queries:
  log: |
    SELECT true AS planned, id, ts, carrier, flight, tailnum, origin, dest, distance FROM schedule
    UNION ALL BY NAME SELECT false AS planned, ts, carrier, origin, dest, dep_delay FROM departures
    UNION ALL BY NAME SELECT false AS planned, ts, carrier, flight, origin, dest, arr_delay, gain FROM arrivals
  lately: |
    SELECT * EXCLUDE (dep_delay, arr_delay, gain),
      count(*) FILTER (WHERE planned) OVER airport AS airport_planned,
      count(dep_delay) OVER airport AS airport_left,
      avg(dep_delay) OVER airport AS airport_delay,
      max(dep_delay) OVER airport AS airport_worst,
      avg(dep_delay) OVER airport_day AS airport_day_delay,
      stddev(dep_delay) OVER airport_day AS airport_day_spread,
      avg(gain) OVER airport_day AS airport_day_gain,
      count(*) FILTER (WHERE planned) OVER base AS base_planned,
      count(dep_delay) OVER base AS base_left,
      avg(dep_delay) OVER base AS base_delay,
      avg(arr_delay) OVER airline AS airline_delay,
      avg((arr_delay > 30)::INT) OVER airline AS airline_late,
      count(arr_delay) OVER target AS target_landed,
      avg(arr_delay) OVER target AS target_delay,
      avg(gain) OVER target AS target_gain,
      count(arr_delay) OVER route AS route_landed,
      avg(arr_delay) OVER route AS route_delay,
      avg(gain) OVER route AS route_gain
    FROM log
    WINDOW airport AS (PARTITION BY origin ORDER BY ts RANGE INTERVAL 2 HOURS PRECEDING),
      airport_day AS (PARTITION BY origin ORDER BY ts RANGE INTERVAL 1 DAY PRECEDING),
      base AS (PARTITION BY origin, carrier ORDER BY ts RANGE INTERVAL 4 HOURS PRECEDING),
      airline AS (PARTITION BY carrier ORDER BY ts RANGE INTERVAL 7 DAYS PRECEDING),
      target AS (PARTITION BY dest ORDER BY ts RANGE INTERVAL 6 HOURS PRECEDING),
      route AS (PARTITION BY carrier, flight ORDER BY ts RANGE INTERVAL 30 DAYS PRECEDING)
  takeoffs: |
    SELECT tailnum, ts, count(*) OVER (PARTITION BY tailnum ORDER BY ts RANGE INTERVAL 1 DAY PRECEDING) AS legs FROM departures
  features: |
    SELECT f.* EXCLUDE (planned), w.temp, w.wind_speed, w.precip, w.visib, o.legs,
      date_diff('minute', o.ts, f.ts) AS since_takeoff,
      date_diff('minute', a.ts, f.ts) AS since_landing,
      date_diff('minute', s.ts, f.ts) AS since_planned
    FROM (FROM lately WHERE planned) f
    ASOF LEFT JOIN weather w ON f.origin = w.origin AND f.ts >= w.ts
    ASOF LEFT JOIN takeoffs o ON f.tailnum = o.tailnum AND f.ts > o.ts
    ASOF LEFT JOIN arrivals a ON f.tailnum = a.tailnum AND f.ts > a.ts
    ASOF LEFT JOIN schedule s ON f.tailnum = s.tailnum AND f.ts > s.ts
