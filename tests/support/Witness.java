import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.*;
import java.util.concurrent.Future;
import org.apache.kafka.clients.admin.*;
import org.apache.kafka.clients.consumer.ConsumerGroupMetadata;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.consumer.OffsetAndMetadata;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.acl.*;
import org.apache.kafka.common.config.ConfigResource;
import org.apache.kafka.common.errors.RetriableException;
import org.apache.kafka.common.protocol.Errors;
import org.apache.kafka.common.quota.*;
import org.apache.kafka.common.record.internal.CompressionRatioEstimator;
import org.apache.kafka.common.record.internal.CompressionType;
import org.apache.kafka.common.resource.*;
import org.apache.kafka.common.serialization.*;

/** Kafka's own client, for tests to compare with. It answers each line of JSON with one. Bytes travel as Latin-1 text. */
public class Witness {
    static String brokers;
    static Admin admin;
    static final Map<String, KafkaProducer<byte[], byte[]>> producers = new HashMap<>();

    public static void main(String[] args) throws Exception {
        brokers = args[0];
        admin = Admin.create(Map.of("bootstrap.servers", brokers));
        var json = new ObjectMapper();
        var input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        for (String line; (line = input.readLine()) != null; ) {
            Map<String, Object> reply = new HashMap<>();
            try {
                reply.put("result", answer(json.readTree(line)));
            } catch (Exception error) {
                reply.put("error", error.toString());
            }
            System.out.write(json.writeValueAsBytes(reply));
            System.out.println();
        }
        System.exit(0);
    }

    static Object answer(JsonNode request) throws Exception {
        String topic = request.path("topic").asText();
        int number = request.path("number").asInt();
        switch (request.get("do").asText()) {
            case "create" -> {
                admin.createTopics(List.of(new NewTopic(topic, number, (short) 1).configs(texts(request.path("settings"))))).all().get();
                awaitPartitions(topic, number);
            }
            case "delete" -> {
                admin.deleteTopics(List.of(topic)).all().get();
                while (admin.listTopics().names().get().contains(topic)) Thread.sleep(10);
                producers.values().forEach(KafkaProducer::close);
                producers.clear();
            }
            case "topicId" -> { return admin.describeTopics(List.of(topic)).allTopicNames().get().get(topic).topicId().toString(); }
            case "allow" -> allow(request.get("user").asText(), request.get("rights"));
            case "quota" -> {
                var user = new ClientQuotaEntity(Map.of(ClientQuotaEntity.USER, request.get("user").asText()));
                var rate = new ClientQuotaAlteration.Op(request.get("name").asText(), number > 0 ? (Double) (double) number : null);
                admin.alterClientQuotas(List.of(new ClientQuotaAlteration(user, List.of(rate)))).all().get();
            }
            case "retriable" -> {
                Map<Short, Boolean> codes = new TreeMap<>();
                for (Errors error : Errors.values()) if (error != Errors.NONE) codes.put(error.code(), error.exception() instanceof RetriableException);
                return codes;
            }
            case "grow" -> {
                admin.createPartitions(Map.of(topic, NewPartitions.increaseTo(number))).all().get();
                awaitPartitions(topic, number);
                producers.values().forEach(KafkaProducer::close);
                producers.clear();
            }
            case "configure" -> {
                var changes = texts(request.get("settings")).entrySet().stream()
                    .map(entry -> new AlterConfigOp(new ConfigEntry(entry.getKey(), entry.getValue()), AlterConfigOp.OpType.SET)).toList();
                admin.incrementalAlterConfigs(Map.of(new ConfigResource(ConfigResource.Type.TOPIC, topic), changes)).all().get();
            }
            case "expire" -> admin.deleteRecords(Map.of(new TopicPartition(topic, 0), RecordsToDelete.beforeOffset(number))).all().get();
            case "addUser" -> admin.alterUserScramCredentials(List.of(new UserScramCredentialUpsertion(request.get("user").asText(),
                new ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096), request.get("password").asText()))).all().get();
            case "offsets" -> {
                Map<String, Long> offsets = new TreeMap<>();
                admin.listConsumerGroupOffsets(request.get("group").asText()).partitionsToOffsetAndMetadata().get()
                    .forEach((partition, offset) -> offsets.put(partition.toString(), offset.offset()));
                return offsets;
            }
            case "note" -> {
                var offset = admin.listConsumerGroupOffsets(request.get("group").asText()).partitionsToOffsetAndMetadata().get().get(new TopicPartition(topic, 0));
                return Map.of("number", offset.offset(), "text", offset.metadata());
            }
            case "setNote" -> admin.alterConsumerGroupOffsets(request.get("group").asText(),
                Map.of(new TopicPartition(topic, 0), new OffsetAndMetadata(number, request.get("text").asText()))).all().get();
            case "noteInTransaction" -> producer(request).sendOffsetsToTransaction(
                Map.of(new TopicPartition(topic, 0), new OffsetAndMetadata(number, request.get("text").asText())),
                new ConsumerGroupMetadata(request.get("group").asText()));
            case "groups" -> { return admin.listGroups().all().get().stream().map(GroupListing::groupId).toList(); }
            case "clusterId" -> { return admin.describeCluster().clusterId().get(); }
            case "members" -> {
                String group = request.get("group").asText();
                return admin.describeConsumerGroups(List.of(group)).all().get().get(group).members().stream()
                    .map(member -> member.assignment().topicPartitions().stream().map(Object::toString).sorted().toList()).toList();
            }
            case "begin" -> producer(request).beginTransaction();
            case "commit" -> producer(request).commitTransaction();
            case "abort" -> producer(request).abortTransaction();
            case "send" -> { return send(producer(request), topic, request.get("records")); }
            case "sendZeros" -> sendZeros(topic, request.get("codec").asText(), number, request.get("bytes").asInt());
            case "end" -> {
                var first = new TopicPartition(topic, 0);
                return admin.listOffsets(Map.of(first, OffsetSpec.latest())).partitionResult(first).get().offset();
            }
            case "count" -> { return count(topic); }
            case "read" -> { return read(topic); }
            default -> throw new IllegalArgumentException(request.toString());
        }
        return null;
    }

    /** Replaces a user's rights. Each is an operation, a type of resource and a name, which is a prefix if it ends in a star. */
    static void allow(String user, JsonNode rights) throws Exception {
        var own = new AclBindingFilter(ResourcePatternFilter.ANY, new AccessControlEntryFilter("User:" + user, null, AclOperation.ANY, AclPermissionType.ANY));
        Set<AclBinding> wanted = new HashSet<>();
        for (JsonNode right : rights) {
            String name = right.get(2).asText();
            var pattern = new ResourcePattern(ResourceType.fromString(right.get(1).asText()), name.replace("*", ""), name.endsWith("*") ? PatternType.PREFIXED : PatternType.LITERAL);
            wanted.add(new AclBinding(pattern, new AccessControlEntry("User:" + user, "*", AclOperation.fromString(right.get(0).asText()), AclPermissionType.ALLOW)));
        }
        admin.deleteAcls(List.of(own)).all().get();
        admin.createAcls(wanted).all().get();
        while (!new HashSet<>(admin.describeAcls(own).values().get()).equals(wanted)) Thread.sleep(10);
    }

    static void awaitPartitions(String topic, int count) throws Exception {
        Map<TopicPartition, OffsetSpec> all = new HashMap<>();
        for (int partition = 0; partition < count; partition++) all.put(new TopicPartition(topic, partition), OffsetSpec.latest());
        for (int tries = 0; ; tries++, Thread.sleep(20)) {
            try {
                admin.listOffsets(all).all().get();
                return;
            } catch (Exception error) {
                if (tries > 500) throw error;
            }
        }
    }

    static KafkaProducer<byte[], byte[]> producer(JsonNode request) {
        return producers.computeIfAbsent(request.path("settings").toString(), key -> {
            Map<String, Object> settings = new HashMap<>(texts(request.path("settings")));
            settings.putAll(Map.of("bootstrap.servers", brokers, "linger.ms", 1000, "retry.backoff.ms", 10));
            var producer = new KafkaProducer<>(settings, new ByteArraySerializer(), new ByteArraySerializer());
            if (settings.containsKey("transactional.id")) producer.initTransactions();
            return producer;
        });
    }

    static Object send(KafkaProducer<byte[], byte[]> producer, String topic, JsonNode records) throws Exception {
        List<Future<RecordMetadata>> sent = new ArrayList<>();
        for (JsonNode given : records) {
            var record = new ProducerRecord<>(topic, given.has("partition") ? (Integer) given.get("partition").asInt() : null,
                given.has("timestamp") ? (Long) given.get("timestamp").asLong() : null, bytes(given.path("key")), bytes(given.path("value")));
            given.path("headers").properties().forEach(header -> record.headers().add(header.getKey(), bytes(header.getValue())));
            sent.add(producer.send(record));
        }
        producer.flush();
        List<Object> places = new ArrayList<>();
        for (var future : sent) places.add(Map.of("partition", future.get().partition(), "offset", future.get().offset()));
        return places;
    }

    /** Sends records of zeros as one batch. */
    static void sendZeros(String topic, String codec, int count, int bytes) throws Exception {
        Map<String, Object> settings = Map.of("bootstrap.servers", brokers, "compression.type", codec, "linger.ms", 100000,
            "batch.size", 45_000_000, "max.request.size", 50_000_000, "buffer.memory", 100_000_000);
        // The producer closes a batch by the size that it expects after compression.
        CompressionRatioEstimator.setEstimation(topic, CompressionType.forName(codec), 0.01f);
        try (var producer = new KafkaProducer<>(settings, new ByteArraySerializer(), new ByteArraySerializer())) {
            var record = new ProducerRecord<byte[], byte[]>(topic, new byte[bytes]);
            Future<RecordMetadata> last = null;
            for (int sent = 0; sent < count; sent++) last = producer.send(record);
            producer.flush();
            last.get();
        }
    }

    static KafkaConsumer<byte[], byte[]> fromStart(String topic) {
        Map<String, Object> settings = Map.of("bootstrap.servers", brokers, "isolation.level", "read_committed", "fetch.max.wait.ms", 10, "max.poll.records", 100000);
        var consumer = new KafkaConsumer<>(settings, new ByteArrayDeserializer(), new ByteArrayDeserializer());
        consumer.assign(consumer.partitionsFor(topic).stream().map(info -> new TopicPartition(topic, info.partition())).toList());
        consumer.seekToBeginning(consumer.assignment());
        return consumer;
    }

    static List<ConsumerRecord<byte[], byte[]>> toEnd(KafkaConsumer<byte[], byte[]> consumer) {
        List<ConsumerRecord<byte[], byte[]>> records = new ArrayList<>();
        var ends = consumer.endOffsets(consumer.assignment());
        while (ends.keySet().stream().anyMatch(partition -> consumer.position(partition) < ends.get(partition)))
            consumer.poll(Duration.ofMillis(20)).forEach(records::add);
        return records;
    }

    static Object read(String topic) {
        List<Object> found = new ArrayList<>();
        try (var consumer = fromStart(topic)) {
            for (var record : toEnd(consumer)) {
                Map<String, String> headers = new HashMap<>();
                record.headers().forEach(header -> headers.put(header.key(), text(header.value())));
                Map<String, Object> fields = new HashMap<>(Map.of("partition", record.partition(), "offset", record.offset(), "timestamp", record.timestamp(), "headers", headers));
                fields.put("key", text(record.key()));
                fields.put("value", text(record.value()));
                found.add(fields);
            }
        }
        return found;
    }

    static final Map<String, KafkaConsumer<byte[], byte[]>> counters = new HashMap<>();
    static final Map<String, Integer> counts = new HashMap<>();

    static Object count(String topic) {
        return counts.merge(topic, toEnd(counters.computeIfAbsent(topic, Witness::fromStart)).size(), Integer::sum);
    }

    static Map<String, String> texts(JsonNode object) {
        Map<String, String> texts = new HashMap<>();
        object.properties().forEach(entry -> texts.put(entry.getKey(), entry.getValue().asText()));
        return texts;
    }

    static byte[] bytes(JsonNode text) {
        return text.isTextual() ? text.asText().getBytes(StandardCharsets.ISO_8859_1) : null;
    }

    static String text(byte[] bytes) {
        return bytes == null ? null : new String(bytes, StandardCharsets.ISO_8859_1);
    }
}
