import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.lang.management.ManagementFactory;
import java.net.InetSocketAddress;
import java.util.Arrays;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executors;
import java.util.stream.Collectors;

/** `Store PORT`: an HTTP server whose requests leave much garbage, and some live objects for the collector to move. */
public class Store {
  interface Answer {
    Object to(String query) throws IOException;
  }

  static final Map<Integer, int[][]> tables = new ConcurrentHashMap<>();

  static int put(int key) {
    int[][] rows = new int[64][];
    for (int i = 0; i < 1024; i++) Arrays.fill(rows[i % rows.length] = new int[256], key);
    tables.put(key, rows);
    return key;
  }

  /** The sum of the keys, from the contents of their tables. */
  static long sum() {
    long sum = 0;
    for (int[][] rows : tables.values()) for (int[] row : rows) for (int cell : row) sum += cell;
    return sum / (64 * 256);
  }

  static String collections() {
    return ManagementFactory.getGarbageCollectorMXBeans().stream()
        .map(collector -> collector.getName() + ": " + collector.getCollectionCount())
        .collect(Collectors.joining("\n"));
  }

  static void route(HttpServer server, String path, Answer answer) {
    server.createContext(path, exchange -> {
      byte[] body = answer.to(exchange.getRequestURI().getQuery()).toString().getBytes();
      exchange.sendResponseHeaders(200, body.length);
      exchange.getResponseBody().write(body);
      exchange.close();
    });
  }

  public static void main(String[] arguments) throws IOException {
    HttpServer server = HttpServer.create(new InetSocketAddress("127.0.0.1", Integer.parseInt(arguments[0])), 64);
    route(server, "/put", query -> put(Integer.parseInt(query)));
    route(server, "/sum", query -> sum());
    route(server, "/collections", query -> collections());
    route(server, "/echo",
        query -> new String(new ProcessBuilder("echo", query).start().getInputStream().readAllBytes()));
    server.setExecutor(Executors.newFixedThreadPool(4));
    server.start();
    System.out.println("listening");
    System.in.readAllBytes();
    System.exit(0);
  }
}
