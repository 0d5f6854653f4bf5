import type { EventSink, TransferEvent } from '../../core/events.ts';

/** A place in the order of events, for work that is being done elsewhere. */
export interface Turn {
  readonly events: TransferEvent[];
  isOver: boolean;
}

/** Passes events on in the order that one thread would have had them. */
export class EventOrder {
  private readonly turns: Turn[] = [];
  private current: Turn | undefined;

  constructor(private readonly sink: EventSink) {}

  readonly emit: EventSink = (event) => {
    const turn = this.current ?? this.turns.at(-1);
    if (turn) turn.events.push(event);
    else this.sink(event);
  };

  /** Later events wait until it is over. */
  reserve(): Turn {
    const turn = { events: [], isOver: false };
    this.turns.push(turn, { events: [], isOver: true });
    return turn;
  }

  /** What `work` emits goes in `turn`, which is then over. */
  async finish(turn: Turn, work: () => Promise<void>): Promise<void> {
    this.current = turn;
    try {
      await work();
    } finally {
      this.current = undefined;
      turn.isOver = true;
      while (this.turns[0]?.isOver) this.turns.shift()?.events.forEach(this.sink);
    }
  }

  flush(): void {
    for (const { events } of this.turns.splice(0)) events.forEach(this.sink);
  }
}
