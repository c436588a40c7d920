import io.debezium.engine.DebeziumEngine;
import io.debezium.engine.format.Json;
import java.io.FileReader;
import java.util.Properties;

/** Runs Debezium with the properties in a file, and prints each record's key and value, with a tab between. */
public class DebeziumEngineRunner {
  public static void main(String[] args) throws Exception {
    Properties properties = new Properties();
    properties.load(new FileReader(args[0]));
    var out = new java.io.PrintStream(System.out, true, "UTF-8");
    DebeziumEngine.create(Json.class)
        .using(properties)
        .notifying(event -> out.println(event.key() + "\t" + event.value()))
        .build()
        .run();
  }
}
