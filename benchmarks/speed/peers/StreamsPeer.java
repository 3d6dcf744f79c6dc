import com.fasterxml.jackson.core.JsonPointer;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.Arrays;
import java.util.Properties;
import java.util.Random;
import java.util.concurrent.atomic.LongAdder;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.KeyValue;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.kstream.Grouped;
import org.apache.kafka.streams.kstream.Materialized;
import org.apache.kafka.streams.kstream.TimeWindows;
import org.apache.kafka.streams.processor.api.ContextualProcessor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

/** Kafka Streams: parse each record, and update a state of our size with a changelog. */
public class StreamsPeer {
    public static class Reading {
        public String timestamp;
        public double value;
    }

    static final ObjectMapper MAPPER = new ObjectMapper();
    static final ObjectReader READER = MAPPER.readerFor(Reading.class);
    static JsonPointer[] pointers; // Where the values are, in records that are not flat.
    static final LongAdder DONE = new LongAdder();
    static final long REHEARSAL_RECORDS = 2_500_000;
    static byte[] fresh;

    /** Publishes an event when a value is far from the one before, for the latency section. */
    static class Update extends ContextualProcessor<byte[], byte[], byte[], byte[]> {
        KeyValueStore<byte[], byte[]> states;

        @Override
        public void init(ProcessorContext<byte[], byte[]> context) {
            super.init(context);
            states = context.getStateStore("states");
        }

        @Override
        public void process(Record<byte[], byte[]> record) {
            try {
                if (pointers == null) {
                    update(record, record.key(), READER.<Reading>readValue(record.value()).value);
                } else {
                    JsonNode tree = MAPPER.readTree(record.value());
                    for (int n = 0; n < pointers.length; n++) {
                        byte[] key = Arrays.copyOf(record.key(), record.key().length + n);
                        update(record, key, tree.at(pointers[n]).asDouble());
                    }
                }
            } catch (IOException error) {
                throw new UncheckedIOException(error);
            }
            DONE.increment();
        }

        void update(Record<byte[], byte[]> record, byte[] key, double value) {
            byte[] stored = states.get(key);
            ByteBuffer state = ByteBuffer.wrap(stored == null ? fresh.clone() : stored);
            long index = stored == null ? 0 : state.getLong(8) + 1;
            if (index > 0 && Math.abs(value - state.getDouble(0)) > 25) {
                context().forward(record.withValue(("{\"decided_index\":" + index + "}").getBytes()));
            }
            states.put(key, state.putDouble(0, value).putLong(8, index).array());
        }
    }

    public static class Order {
        public String order_id;
        public long timestamp;
        public String country;
    }

    static final ObjectReader ORDERS = MAPPER.readerFor(Order.class);

    static String countryOf(byte[] value) {
        try {
            return ORDERS.<Order>readValue(value).country;
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    /**
     * The DSL's windowed count, by Kafka's timestamps. A record counts as done once it has come
     * through the repartition topic, where its value is a single byte.
     */
    static Topology windowedCount(String topic) {
        StreamsBuilder builder = new StreamsBuilder();
        builder.<byte[], byte[]>stream(topic)
            .map((key, value) -> KeyValue.pair(countryOf(value), new byte[1]))
            .groupByKey(Grouped.with(Serdes.String(), Serdes.ByteArray()))
            .windowedBy(TimeWindows.ofSizeAndGrace(Duration.ofMinutes(1), Duration.ofMinutes(10)))
            .aggregate(
                () -> 0L,
                (country, value, count) -> {
                    DONE.increment();
                    return count + 1;
                },
                Materialized.with(Serdes.String(), Serdes.Long()));
        return builder.build();
    }

    static Topology updates(JsonNode job, String topic) {
        return new Topology()
            .addSource("in", topic)
            .addProcessor("update", Update::new, "in")
            .addStateStore(
                Stores.keyValueStoreBuilder(
                        Stores.persistentKeyValueStore("states"), Serdes.ByteArray(), Serdes.ByteArray())
                    .withCachingEnabled(),
                "update")
            .addSink("out", job.get("app").asText() + "-out", "update");
    }

    static KafkaStreams start(JsonNode job, String id, String topic, String guarantee) {
        Topology topology = job.get("has_orders").asBoolean() ? windowedCount(topic) : updates(job, topic);
        Properties config = new Properties();
        config.put("application.id", id);
        config.put("bootstrap.servers", job.get("brokers").asText());
        config.put("state.dir", job.get("folder").asText());
        config.put("default.key.serde", Serdes.ByteArraySerde.class);
        config.put("default.value.serde", Serdes.ByteArraySerde.class);
        config.put("processing.guarantee", guarantee);
        config.put("num.stream.threads", job.get("threads").asInt());
        config.put("statestore.cache.max.bytes", 1500L << 20);
        config.put("consumer.max.poll.records", 10_000);
        config.put("producer.batch.size", 500_000);
        if (guarantee.equals("at_least_once")) {
            config.put("commit.interval.ms", 5000);
        }
        KafkaStreams streams = new KafkaStreams(topology, config);
        streams.start();
        return streams;
    }

    public static void main(String[] arguments) throws Exception {
        JsonNode job = new ObjectMapper().readTree(System.getenv("PEER_JOB"));
        String app = job.get("app").asText();
        String guarantee = arguments.length > 0 ? arguments[0] : "at_least_once";
        if (job.hasNonNull("pointer")) {
            String[] paths = job.get("pointer").asText().split(" ");
            pointers = Arrays.stream(paths).map(JsonPointer::compile).toArray(JsonPointer[]::new);
        }
        fresh = new byte[job.get("state_bytes").asInt()];
        new Random(0).nextBytes(fresh);

        // A rehearsal on another topic lets the JIT compile everything first.
        KafkaStreams rehearsal = start(job, app + "-rehearsal", job.get("rehearsal").asText(), guarantee);
        for (int tick = 0; tick < 300 && DONE.sum() < REHEARSAL_RECORDS; tick++) {
            Thread.sleep(50);
        }
        rehearsal.close(Duration.ofSeconds(30));
        DONE.reset();

        start(job, app, job.get("topic").asText(), guarantee);
        for (long shown = 0; ; Thread.sleep(50)) {
            if (DONE.sum() > shown) {
                shown = DONE.sum();
                System.out.println("done " + shown);
            }
        }
    }
}
