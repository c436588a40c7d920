name: learning
params: { rate: 0.03 }
sources:
  flights: data/flights.csv
queries:
  features: |
    SELECT origin, destination, hour(date) AS hour, isodow(date) AS weekday, distance / 1000 AS miles, delay >= 15 AS label
    FROM flights
  late:
    learn: features
    stages:
      # So many places that no two features share one, and the scores can be compared with River's.
      - FeatureHasher:
          {
            inputCols: [origin, destination, hour, weekday, miles],
            categoricalCols: [hour, weekday],
            numFeatures: 4194304,
          }
      - OnlineLogisticRegression: { optimizer: sgd, learningRate: $rate }
  scores: SELECT score FROM late
sinks:
  scores: data/scores.csv
