/** Lets tasks sleep until something changes. A sleeper must check its own condition again when it wakes. */
export class Waker {
  private next: Promise<void> | undefined;
  private resolve: (() => void) | undefined;

  wait(): Promise<void> {
    this.next ??= new Promise((resolve) => {
      this.resolve = resolve;
    });
    return this.next;
  }

  readonly wake = (): void => {
    this.resolve?.();
    this.next = this.resolve = undefined;
  };
}
