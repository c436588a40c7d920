import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.table.api.TableEnvironment;
import org.apache.flink.table.api.TableResult;

/**
 * Runs the statements of a file on a Flink cluster inside this process. Arguments: SQL_FILE CHECKPOINT_FOLDER.
 * The last statement is the job, and the seconds from its submission to its end are printed as JSON.
 */
public class FlinkJob {
    public static void main(String[] args) throws Exception {
        var settings = new Configuration();
        settings.setString("execution.runtime-mode", "STREAMING");
        settings.setString("parallelism.default", "2");
        settings.setString("restart-strategy.type", "none");
        settings.setString("table.local-time-zone", "UTC");
        settings.setString("execution.checkpointing.mode", "EXACTLY_ONCE");
        settings.setString("execution.checkpointing.interval", "1s");
        settings.setString("execution.checkpointing.dir", Path.of(args[1]).toUri().toString());
        // State on the heap, and no copies between chained operators, are its fastest settings.
        settings.setString("state.backend.type", "hashmap");
        settings.setString("pipeline.object-reuse", "true");
        for (String key : List.of("rest.address", "rest.bind-address", "jobmanager.rpc.address", "jobmanager.bind-host", "taskmanager.host", "taskmanager.bind-host"))
            settings.setString(key, "127.0.0.1");

        var tables = TableEnvironment.create(settings);
        TableResult job = null;
        for (String statement : Files.readString(Path.of(args[0])).split(";\n")) {
            if (!statement.startsWith("SET ")) job = tables.executeSql(statement);
            else tables.getConfig().set(statement.split("[ =]")[1], statement.split("=")[1]);
        }
        long submitted = System.nanoTime();
        job.getJobClient().orElseThrow().getJobExecutionResult().get();
        System.out.println("{\"seconds\": " + (System.nanoTime() - submitted) / 1e9 + "}");
        System.exit(0);
    }
}
