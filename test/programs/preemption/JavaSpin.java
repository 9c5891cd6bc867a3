/** `JavaSpin MILLISECONDS`: a thread spins on a flag, which the main thread sets after a sleep. */
public class JavaSpin {
  static volatile boolean isSpinning;
  static volatile boolean flag;

  public static void main(String[] arguments) throws InterruptedException {
    Thread spinner = new Thread(() -> {
      isSpinning = true;
      while (!flag) {}
    });
    spinner.start();
    do Thread.sleep(Long.parseLong(arguments[0]));
    while (!isSpinning);
    flag = true;
    spinner.join();
    System.out.println("done");
  }
}
