type Action = () => void;

/**
 * A place in the order that a serial run would have had. What a job does in its turn happens at once if every earlier
 * turn has ended, and otherwise as soon as they have. A turn that is made by `new` is the first, and need never end.
 */
export class Turn {
  private readonly waiting: (Turn | Action | undefined)[] = [];
  private passed = 0;
  private isOver = false;
  private isAdvancing = false;

  constructor(
    private readonly parent?: Turn,
    private hasCome = true,
  ) {}

  /** Whether an action would happen at once. */
  get isNow(): boolean {
    return this.isAdvancing || (this.hasCome && this.passed === this.waiting.length);
  }

  run(action: Action): void {
    if (this.isNow) action();
    else this.waiting.push(action);
  }

  /** Undefined if that is now. */
  reached(): Promise<void> | undefined {
    return this.isNow ? undefined : new Promise((resolve) => this.run(resolve));
  }

  /** A turn within this one, before whatever this one does next. */
  fork(): Turn {
    const child = new Turn(this, this.isNow);
    this.waiting.push(child);
    return child;
  }

  /** Throws the first failure of the actions that had waited for it, but only after all have run. */
  end(): void {
    this.isOver = true;
    const failures: unknown[] = [];
    let turn: Turn | undefined = this;
    while (turn?.hasCome && turn.advance(failures)) turn = turn.parent;
    if (failures.length > 0) throw failures[0];
  }

  /** Gives whether nothing is left of this turn. */
  private advance(failures: unknown[]): boolean {
    const { waiting } = this;
    if (this.isAdvancing) return false;
    this.hasCome = this.isAdvancing = true;
    for (let next = waiting[this.passed]; next; next = waiting[this.passed]) {
      if (next instanceof Turn && !next.advance(failures)) break;
      try {
        if (!(next instanceof Turn)) next();
      } catch (error) {
        failures.push(error);
      }
      waiting[this.passed++] = undefined;
    }
    this.isAdvancing = false;
    const isEmpty = this.passed === waiting.length;
    if (this.passed * 2 >= waiting.length) {
      waiting.splice(0, this.passed);
      this.passed = 0;
    }
    return this.isOver && isEmpty;
  }
}
