# Scores each departure with the model that train.ts saved: the chance that it lands late.
# Data: flights.csv of "2015 Flight Delays and Cancellations", from the US Bureau of Transportation Statistics, on Kaggle.
name: flights-2015-score

# Regular expressions. Pass '.*' for all.
params: { origin: SEA, airline: DL|AA }

# train.ts takes its source and its params from here, so both jobs compute the same features.
sources:
  flights:
    from: flights.csv
    schema:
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
      DISTANCE: int
      ARRIVAL_DELAY: int
    computed:
      # HHMM is added to the day as a duration, so 2400 is the next midnight. Local clocks are read as one zone.
      scheduled: make_date(YEAR, MONTH, DAY) + to_minutes(SCHEDULED_DEPARTURE // 100 * 60 + SCHEDULED_DEPARTURE % 100)
      departed: scheduled + to_minutes(coalesce(DEPARTURE_DELAY, 0))
      hour: hour(scheduled)
    eventTime: departed
    # The file is in order of scheduled time, and a flight can leave more than a day after that.
    lateness: 2 days

models:
  delay: ../../out/flights-2015/model.json

queries:
  # A flight that was cancelled at the gate has no delay, and never departs.
  departures: |
    SELECT * EXCLUDE (ARRIVAL_DELAY) FROM flights
    WHERE regexp_full_match(ORIGIN_AIRPORT, $origin) AND regexp_full_match(AIRLINE, $airline)
      AND DEPARTURE_DELAY IS NOT NULL

  scores: |
    SELECT departed, AIRLINE, FLIGHT_NUMBER, ORIGIN_AIRPORT, DESTINATION_AIRPORT,
      prediction, vector_to_array(probability)[2] AS chance_late
    FROM predict(delay, departures)

sinks:
  scores: ../../out/flights-2015/scores.csv
