/** Shares out a fixed amount, such as of requests or bytes, in the order of asking. */
export class Allowance {
  private used = 0;
  private readonly waiting: { readonly amount: number; readonly grant: () => void }[] = [];

  constructor(private readonly total: number) {}

  /** Holds one for as long as `work` takes. */
  async use<T>(work: () => Promise<T>): Promise<T> {
    await this.take(1);
    return work().finally(() => this.give(1));
  }

  /** More than the total is granted to one that has it alone. */
  async take(amount: number): Promise<void> {
    if (!this.tryTake(amount)) await new Promise<void>((grant) => this.waiting.push({ amount, grant }));
  }

  tryTake(amount: number): boolean {
    const isGranted = this.waiting.length === 0 && this.fits(amount);
    if (isGranted) this.used += amount;
    return isGranted;
  }

  give(amount: number): void {
    this.used -= amount;
    for (let [next] = this.waiting; next && this.fits(next.amount); [next] = this.waiting) {
      this.used += next.amount;
      this.waiting.shift()?.grant();
    }
  }

  private fits(amount: number): boolean {
    return this.used === 0 || this.used + amount <= this.total;
  }
}
