import java.math.BigDecimal;
import java.sql.*;
import java.time.LocalDateTime;
import java.util.*;

/** Uses a table through the PostgreSQL JDBC driver as a BI tool would, and prints a line for each row that it gets. */
public class JdbcClient {
  public static void main(String[] args) throws Exception {
    try (Connection connection = DriverManager.getConnection(args[0], "analyst", args[1])) {
      DatabaseMetaData meta = connection.getMetaData();
      print("catalogs", meta.getCatalogs(), "TABLE_CAT");
      print("schemas", meta.getSchemas(null, "pub%"), "TABLE_SCHEM");
      print("tables", meta.getTables(null, "public", "%", new String[] {"TABLE"}), "TABLE_NAME");
      print("columns", meta.getColumns(null, null, "out", "%"), "COLUMN_NAME", "TYPE_NAME");
      print("keys", meta.getPrimaryKeys(null, null, "out"), "COLUMN_NAME");
      print("indexes", meta.getIndexInfo(null, null, "out", false, true), "INDEX_NAME");
      print("imported", meta.getImportedKeys(null, null, "out"), "FK_NAME");
      System.out.println("valid|" + connection.isValid(60) + "|" + connection.getSchema());

      // From its fifth run, the driver prepares a statement by name and asks for binary values.
      PreparedStatement statement = connection.prepareStatement(
          "SELECT v, k, t, v / 2 AS half, CAST(v AS DECIMAL(9, 2)) * -1 AS owed, [v, 7] AS pair FROM public.out"
              + " WHERE v = ? AND k <> ? AND t >= ? AND v < ?");
      for (int v = 0; v < 7; v++) {
        statement.setInt(1, v);
        statement.setString(2, "it's");
        statement.setTimestamp(3, Timestamp.valueOf("2024-01-01 00:00:00"));
        statement.setBigDecimal(4, new BigDecimal("10000.5"));
        try (ResultSet row = statement.executeQuery()) {
          row.next();
          System.out.println(String.join("|", "row", "" + row.getLong("v"), row.getString("k"),
              "" + row.getObject("t", LocalDateTime.class), "" + row.getDouble("half"), "" + row.getBigDecimal("owed"),
              Arrays.toString((Object[]) row.getArray("pair").getArray())));
        }
      }

      connection.setAutoCommit(false);
      Statement paged = connection.createStatement();
      paged.setFetchSize(2);
      print("paged", paged.executeQuery("SELECT v FROM out WHERE v < 5 ORDER BY v"), "v");
      try {
        paged.executeUpdate("DELETE FROM out");
      } catch (SQLException error) {
        System.out.println("refused|" + error.getSQLState());
        connection.rollback();
      }
      print("count", paged.executeQuery("SELECT count(*) FROM out"), "count");
    }
  }

  static void print(String label, ResultSet rows, String... columns) throws SQLException {
    while (rows.next()) {
      StringJoiner line = new StringJoiner("|").add(label);
      for (String column : columns) line.add(rows.getString(column));
      System.out.println(line);
    }
  }
}
