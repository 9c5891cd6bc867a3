import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.lang.ref.WeakReference;
import java.net.DatagramPacket;
import java.net.DatagramSocket;
import java.net.InetAddress;
import java.util.Arrays;
import java.util.Random;
import java.util.concurrent.Callable;
import java.util.concurrent.CountDownLatch;

/**
 * `Heartbeats INDEX FIRST_PORT` is one of three members, which send each other heartbeats while their other threads
 * compute and make garbage. It prints "ready" when it has heard both peers. It counts from one line of input to the
 * next, prints the counts as JSON, and goes on until its input ends.
 */
public class Heartbeats {
  static final int MEMBERS = 3;
  static final int WORKERS = 3;
  static final long PERIOD_MS = 100;
  static final long MISSED_AFTER_MS = 500;
  static final InetAddress LOOPBACK = InetAddress.getLoopbackAddress();

  static final CountDownLatch unheardPeers = new CountDownLatch(MEMBERS - 1);
  static final Long[] lastHeard = new Long[MEMBERS];
  static long heard, missed, longestGap, collections;
  static WeakReference<Object> garbage = new WeakReference<>(new Object());

  static long now() {
    return System.nanoTime() / 1_000_000;
  }

  static synchronized void endGap(int peer) {
    long now = now();
    if (lastHeard[peer] == null) unheardPeers.countDown();
    else {
      longestGap = Math.max(longestGap, now - lastHeard[peer]);
      if (now - lastHeard[peer] > MISSED_AFTER_MS) missed++;
    }
    lastHeard[peer] = now;
  }

  static synchronized void hear(int peer) {
    endGap(peer);
    heard++;
    if (garbage.refersTo(null)) {
      collections++;
      garbage = new WeakReference<>(new Object());
    }
  }

  static synchronized void startCounting(int self) {
    endGaps(self);
    heard = missed = longestGap = collections = 0;
  }

  /** A peer that has fallen silent for good has a gap too. */
  static void endGaps(int self) {
    for (int peer = 0; peer < MEMBERS; peer++) if (peer != self) endGap(peer);
  }

  static synchronized String counts(int self) {
    endGaps(self);
    String format = "{\"heard\": %d, \"missed\": %d, \"longestGap\": %d, \"collections\": %d}";
    return String.format(format, heard, missed, longestGap, collections);
  }

  static Void work(int seed) {
    Random random = new Random(seed);
    long[][] kept = new long[2000][];
    while (true) {
      long[] numbers = new long[1 + random.nextInt(500)];
      Arrays.setAll(numbers, i -> random.nextLong());
      Arrays.sort(numbers);
      kept[random.nextInt(kept.length)] = numbers;
    }
  }

  static void inBackground(Callable<Void> task) {
    Thread thread = new Thread(() -> {
      try {
        task.call();
      } catch (Throwable error) {
        error.printStackTrace();
        System.exit(1);
      }
    });
    thread.setDaemon(true);
    thread.start();
  }

  public static void main(String[] arguments) throws Exception {
    int self = Integer.parseInt(arguments[0]);
    int firstPort = Integer.parseInt(arguments[1]);
    DatagramSocket socket = new DatagramSocket(firstPort + self, LOOPBACK);
    inBackground(() -> {
      for (byte[] beat = {(byte) self}; ; Thread.sleep(PERIOD_MS))
        for (int peer = 0; peer < MEMBERS; peer++)
          if (peer != self) socket.send(new DatagramPacket(beat, 1, LOOPBACK, firstPort + peer));
    });
    inBackground(() -> {
      for (byte[] beat = new byte[1]; ; hear(beat[0])) socket.receive(new DatagramPacket(beat, 1));
    });
    unheardPeers.await();
    for (int i = 0; i < WORKERS; i++) {
      int seed = i;
      inBackground(() -> work(seed));
    }

    BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
    System.out.println("ready");
    input.readLine();
    startCounting(self);
    input.readLine();
    System.out.println(counts(self));
    input.readLine();
  }
}
