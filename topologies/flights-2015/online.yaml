# Scores each departure as score.yaml does, with a model that needs no training: it learns from each flight when that lands.
# The file is read twice, in order of departure and of landing. Data: see score.yaml.
name: flights-2015-online

params: { origin: SEA, airline: DL|AA, learningRate: 0.01 }

sources:
  flights:
    from: flights.csv
    schema: &schema
      YEAR: int
      MONTH: int
      DAY: int
      DAY_OF_WEEK: int
      AIRLINE: string
      FLIGHT_NUMBER: int
      ORIGIN_AIRPORT: string
      DESTINATION_AIRPORT: string
      SCHEDULED_DEPARTURE: int
      DEPARTURE_DELAY: int
      ELAPSED_TIME: int
      DISTANCE: int
      ARRIVAL_DELAY: int
    computed: &computed
      scheduled: make_date(YEAR, MONTH, DAY) + to_minutes(SCHEDULED_DEPARTURE // 100 * 60 + SCHEDULED_DEPARTURE % 100)
      departed: scheduled + to_minutes(coalesce(DEPARTURE_DELAY, 0))
      landed: departed + to_minutes(coalesce(ELAPSED_TIME, 0))
      hour: hour(scheduled)
    eventTime: departed
    lateness: 3 days
  landings: { from: flights.csv, schema: *schema, computed: *computed, eventTime: landed, lateness: 3 days }

queries:
  departures: |
    SELECT * EXCLUDE (ARRIVAL_DELAY, ELAPSED_TIME, landed) FROM flights
    WHERE regexp_full_match(ORIGIN_AIRPORT, $origin) AND regexp_full_match(AIRLINE, $airline)
      AND DEPARTURE_DELAY IS NOT NULL

  outcomes: |
    SELECT scheduled, AIRLINE, FLIGHT_NUMBER, ORIGIN_AIRPORT, ARRIVAL_DELAY > 0 AS label FROM landings
    WHERE regexp_full_match(ORIGIN_AIRPORT, $origin) AND regexp_full_match(AIRLINE, $airline)
      AND ARRIVAL_DELAY IS NOT NULL

  delay:
    learn: departures
    stages:
      - FeatureHasher:
          inputCols:
            [
              ORIGIN_AIRPORT,
              DESTINATION_AIRPORT,
              AIRLINE,
              MONTH,
              DAY_OF_WEEK,
              hour,
              DISTANCE,
              DEPARTURE_DELAY,
            ]
          categoricalCols: [MONTH, DAY_OF_WEEK]
      - OnlineLogisticRegression: { learningRate: $learningRate }
    labels: outcomes
    on: [scheduled, AIRLINE, FLIGHT_NUMBER, ORIGIN_AIRPORT]
    within: 1 day
    metricsWindow: 30 days

  scores: |
    SELECT departed, AIRLINE, FLIGHT_NUMBER, ORIGIN_AIRPORT, DESTINATION_AIRPORT, prediction, score AS chance_late
    FROM delay

sinks:
  scores: ../../out/flights-2015/online-scores.csv
  delay_metrics: ../../out/flights-2015/online-metrics.csv
