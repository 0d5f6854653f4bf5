import { clock } from '../core/clock.ts';
import type { EventSink } from '../core/events.ts';
import { formatDuration, formatNumber } from './numbers.ts';
import type { Screen, Tone } from './screen.ts';
import type { Terminal } from './terminal.ts';

const INTERVAL_MILLISECONDS = { terminal: 100, pipe: 5000 } as const;
/** The rate is taken over about this long. */
const WINDOW_MILLISECONDS = 5000;
const FIGURES_WIDTH = 48;
const WIDEST = 50;
/** Only a transfer that has ended well shows more. */
const ALMOST = 0.99;

/** --bar: how far the transfer has come through the bytes of its whole file list. Other output goes above it. */
export class Bar implements Screen {
  private done = 0;
  private total = 0;
  private share = 0;
  private moved = 0;
  private samples = [{ time: clock(), moved: 0 }];
  private shownAt = Number.NEGATIVE_INFINITY;
  private isDrawn = false;

  constructor(
    private readonly terminal: Terminal,
    private readonly hasColour: boolean,
  ) {}

  readonly handle: EventSink = (event) => {
    if (event.type !== 'progress') return;
    const { statistics, entry, offset, bytesBefore } = event;
    this.total = statistics.totalSize;
    // A second try or a retry goes over old ground.
    this.done = Math.max(this.done, Math.min(this.total, bytesBefore + Math.min(offset, entry.size)));
    this.share = Math.max(this.share, Math.min(ALMOST, this.done / (this.total || 1)));
    this.moved = Math.max(this.moved, statistics.transferredSize - entry.size + offset);
    if (clock() - this.shownAt >= INTERVAL_MILLISECONDS[this.terminal.columns ? 'terminal' : 'pipe']) this.draw();
  };

  write(tone: Tone, text: string): void {
    if (this.isDrawn) this.terminal.print('\r\x1b[K');
    this.isDrawn = false;
    this.terminal.write(tone, text);
  }

  /** For a transfer that has run to its end. */
  finish(total: number, isComplete: boolean): void {
    Object.assign(this, isComplete ? { done: total, total, share: 1 } : { total });
    this.draw(isComplete ? undefined : 'incomplete');
    if (this.isDrawn) this.terminal.print('\n');
    this.isDrawn = false;
  }

  /** `ending` stands in place of the time left. Output that is no terminal gets a whole line. */
  private draw(ending?: string): void {
    const { done, total, share, moved, samples } = this;
    const { columns } = this.terminal;
    const time = clock();
    const first = samples[0] ?? { time, moved };
    this.samples = [...samples.filter((sample) => time - sample.time < WINDOW_MILLISECONDS), { time, moved }];
    this.shownAt = time;
    const rate = (1000 * (moved - first.moved)) / Math.max(1, time - first.time);
    const size = (bytes: number) => formatNumber(Math.round(bytes), 3);
    const left = formatDuration(done === total ? 0 : (total - done) / rate).trim();
    const figures = `${`${Math.floor(100 * share)}`.padStart(3)}%  ${size(done)}/${size(total)}  ${size(rate)}/s  ${ending ?? `${left} left`}`;
    const width = Math.min(WIDEST, (columns ?? 0) - FIGURES_WIDTH - 3);
    const filled = '='.repeat(Math.floor(Math.max(0, width) * share));
    const gauge =
      width > 0 ? `[${this.hasColour ? `\x1b[32m${filled}\x1b[0m` : filled}${' '.repeat(width - filled.length)}] ` : '';
    this.terminal.print(columns ? `\r${gauge}${figures.slice(0, columns - 1)}\x1b[K` : `${figures}\n`);
    this.isDrawn = columns !== undefined;
  }
}
