import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.time.LocalDate;
import java.util.Map;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serde;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.*;
import org.apache.kafka.streams.kstream.*;
import org.apache.kafka.streams.state.Stores;

/** The two Kafka benchmarks on Kafka Streams, exactly once. Arguments: hourly|filter BROKERS INPUT OUTPUT GROUP STATE_FOLDER. */
public class KafkaStreamsJob {
    public record Flight(String date, int delay, int distance, String origin, String destination) {}
    public record WithKilometres(String date, int delay, int distance, String origin, String destination, double km) {}
    public record Hour(String origin, long start, long n, double avg_delay) {}

    public static void main(String[] args) {
        var builder = new StreamsBuilder();
        if (args[0].equals("hourly")) hourly(builder, args[2], args[3]);
        else filter(builder, args[2], args[3]);

        var settings = new Properties();
        settings.putAll(Map.of("bootstrap.servers", args[1], "application.id", args[4], "state.dir", args[5]));
        settings.putAll(Map.of("processing.guarantee", "exactly_once_v2", "commit.interval.ms", 1000, "num.stream.threads", 2));
        settings.putAll(Map.of("producer.compression.type", "lz4", "producer.batch.size", 262144, "producer.linger.ms", 100));
        // Quick heartbeats let the second thread get its partition at once.
        settings.putAll(Map.of("consumer.heartbeat.interval.ms", 200, "enable.metrics.push", false));
        new KafkaStreams(builder.build(), settings).start();
    }

    static void filter(StreamsBuilder builder, String input, String output) {
        builder.stream(input, Consumed.with(Serdes.String(), asJson(Flight.class)))
            .filter((key, flight) -> flight.delay > -10)
            .mapValues(flight -> new WithKilometres(flight.date, flight.delay, flight.distance, flight.origin, flight.destination, flight.distance * 1.609344))
            .to(output, Produced.with(Serdes.String(), asJson(WithKilometres.class)));
    }

    /** The store is in memory, with a changelog, which is faster than RocksDB. A count and a sum share sixteen bytes. */
    static void hourly(StreamsBuilder builder, String input, String output) {
        var windows = TimeWindows.ofSizeAndGrace(Duration.ofHours(1), Duration.ofMinutes(10));
        var store = Materialized.<String, byte[]>as(Stores.inMemoryWindowStore("hours", Duration.ofMinutes(70), Duration.ofHours(1), false));
        var timed = Consumed.with(Serdes.String(), asJson(Flight.class)).withTimestampExtractor((record, last) -> timeOf(((Flight) record.value()).date));
        builder.stream(input, timed)
            .groupByKey()
            .windowedBy(windows)
            .aggregate(() -> new byte[16], (key, flight, totals) -> {
                var old = ByteBuffer.wrap(totals);
                return ByteBuffer.allocate(16).putLong(old.getLong() + 1).putLong(old.getLong() + flight.delay).array();
            }, store.withKeySerde(Serdes.String()).withValueSerde(Serdes.ByteArray()))
            .suppress(Suppressed.untilWindowCloses(Suppressed.BufferConfig.unbounded()))
            .toStream()
            .map((window, totals) -> {
                var sums = ByteBuffer.wrap(totals);
                return KeyValue.pair(window.key(), new Hour(window.key(), window.window().start(), sums.getLong(0), (double) sums.getLong(8) / sums.getLong(0)));
            })
            .to(output, Produced.with(Serdes.String(), asJson(Hour.class)));
    }

    /** Reads "2001-01-31 23:59:00" by position, since a DateTimeFormatter would be a large part of the job. */
    static long timeOf(String text) {
        long day = LocalDate.of(Integer.parseInt(text, 0, 4, 10), pair(text, 5), pair(text, 8)).toEpochDay();
        return 1000 * (((day * 24 + pair(text, 11)) * 60 + pair(text, 14)) * 60 + pair(text, 17));
    }

    static int pair(String text, int at) {
        return 10 * (text.charAt(at) - '0') + text.charAt(at + 1) - '0';
    }

    interface Coding<T> { T run() throws IOException; }

    static <T> T unchecked(Coding<T> coding) {
        try {
            return coding.run();
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    static <T> Serde<T> asJson(Class<T> type) {
        var writer = new ObjectMapper().writerFor(type);
        var reader = new ObjectMapper().readerFor(type);
        return Serdes.<T>serdeFrom((topic, value) -> unchecked(() -> writer.writeValueAsBytes(value)), (topic, bytes) -> unchecked(() -> reader.<T>readValue(bytes)));
    }
}
