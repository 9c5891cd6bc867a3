import java.util.Random;
import java.util.concurrent.Phaser;
import java.util.function.LongUnaryOperator;

/**
 * `Races SEED LENGTH`: threads race on a table and make garbage, for a few times LENGTH milliseconds. What it prints
 * depends on where each was interrupted.
 */
public class Races {
  static final int RACERS = 3;
  static final long[] table = new long[64];
  static final Link[] kept = new Link[64];
  static volatile long shared;

  record Link(Link next, long value, byte[] ballast) {}

  /** They come into use one after the other, and each new one undoes the code that was compiled for those before. */
  static final LongUnaryOperator[] STEPS = {
    x -> x + 1, x -> Long.rotateLeft(x, 7) + 3, x -> x + (long) Math.sqrt(x >>> 1), x -> x * 31 + 5,
  };

  static long mix(long hash, long value) {
    hash = (hash ^ value) * 0x9e3779b97f4a7c15L;
    return hash ^ hash >>> 29;
  }

  static long loseUpdates(long signature, int turns) {
    for (int i = 0; i < turns; i++) {
      signature = mix(signature, table[i & 63]);
      table[(int) signature & 63] += signature;
    }
    return signature;
  }

  static long step(LongUnaryOperator step, int turns) {
    for (int i = 0; i < turns; i++) shared = step.applyAsLong(shared);
    return shared;
  }

  /** Leaves a new list for the others, and reads the one that was there. */
  static long swapList(long signature, int slot, int size) {
    Link list = null;
    for (int i = 0; i < size; i++) list = new Link(list, table[i & 63]++, new byte[i & 255]);
    for (Link link = kept[slot]; link != null; link = link.next()) signature = mix(signature, link.value());
    kept[slot] = size < 1000 ? list : null;
    return mix(signature, list.value());
  }

  static long race(Random random, int length) {
    long signature = 0;
    for (int i = 0; i < length; i++)
      signature = switch (random.nextInt(3)) {
        case 0 -> loseUpdates(signature, 1 + random.nextInt(100000));
        case 1 -> mix(signature, step(STEPS[random.nextInt(1 + i * STEPS.length / length)], random.nextInt(50000)));
        default -> swapList(signature, random.nextInt(kept.length), 1 + random.nextInt(6000));
      };
    return signature;
  }

  public static void main(String[] arguments) throws InterruptedException {
    long seed = Long.parseLong(arguments[0]);
    int length = Integer.parseInt(arguments[1]);
    long[] signatures = new long[RACERS];
    Thread[] threads = new Thread[RACERS];
    Phaser start = new Phaser(RACERS);
    Thread.setDefaultUncaughtExceptionHandler((thread, error) -> {
      error.printStackTrace();
      System.exit(1);
    });
    for (int i = 0; i < RACERS; i++) {
      int racer = i;
      threads[i] = new Thread(() -> {
        start.arriveAndAwaitAdvance();
        signatures[racer] = race(new Random(seed * RACERS + racer), length);
      });
      threads[i].start();
    }
    for (int i = 0; i < RACERS; i++) {
      threads[i].join();
      System.out.println("racer " + i + ": " + Long.toHexString(signatures[i]));
    }
    System.out.println("shared: " + Long.toHexString(shared));
  }
}
