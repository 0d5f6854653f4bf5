import { clock } from '../core/clock.ts';
import type { ProgressEvent, Statistics } from '../core/events.ts';
import { formatDuration, formatNumber } from './numbers.ts';

const INTERVAL_MILLISECONDS = 1000;
/** The rate is taken over this many of the latest lines. */
const HISTORY = 5;

/** Renders --progress, for each file or for the `whole` transfer. Lines start with a carriage return. */
export class ProgressMeter {
  private samples: { time: number; offset: number }[] = [];
  private startedAt = 0;
  private shownAt = 0;

  constructor(
    private readonly whole: boolean,
    private readonly numberLevel: number,
  ) {}

  beginFile(): void {
    if (this.whole && this.samples.length > 0) return;
    this.startedAt = clock();
    this.samples = [{ time: this.startedAt, offset: 0 }];
    this.shownAt = Number.NEGATIVE_INFINITY;
  }

  /** Undefined when it is too soon for another line. */
  line(event: ProgressEvent): string | undefined {
    const { statistics, finished, entry } = event;
    const now = clock();
    if (now - this.shownAt < INTERVAL_MILLISECONDS && (this.whole || !finished)) return undefined;
    this.shownAt = now;
    const earlier = this.whole ? Math.max(0, statistics.transferredSize - entry.size) : 0;
    const bar = this.bar(earlier + event.offset, this.whole ? statistics.totalSize : event.size, finished);
    if (!finished) return `${bar}  `;
    return bar + counters(statistics, event.entriesLeft, event.listComplete) + (this.whole ? '' : '\n');
  }

  closingLine(statistics: Statistics): string {
    if (this.samples.length === 0) this.beginFile();
    return `${this.bar(statistics.transferredSize, statistics.totalSize, true)}${counters(statistics, 0, true)}\n`;
  }

  snapshot(
    { literalBytes, matchedBytes, totalSize, filesTransferred }: Readonly<Statistics>,
    startedAt: number,
  ): string {
    this.startedAt = startedAt;
    return `${this.bar(literalBytes + matchedBytes, totalSize, true)} (xfr#${filesTransferred})\n`;
  }

  /** A finished file shows the time it took, any other the time it has left. */
  private bar(offset: number, size: number, finished: boolean): string {
    const time = clock();
    const since = (!finished && this.samples[0]) || { time: this.startedAt, offset: 0 };
    this.samples = [...this.samples.slice(1 - HISTORY), { time, offset }];
    const seconds = Math.max(1, time - since.time) / 1000;
    const rate = (offset - since.offset) / seconds;
    const power = Math.min(3, Math.max(1, Math.floor(Math.log2(rate) / 10) || 1));
    const speed = `${(rate / 1024 ** power).toFixed(2).padStart(7)}${' kMG'.charAt(power)}B/s`;
    const percent = offset >= size ? 100 : Math.floor((100 * offset) / size);
    const duration = formatDuration(finished ? seconds : rate && Math.max(0, size - offset) / rate);
    return `\r${formatNumber(offset, this.numberLevel).padStart(15)} ${String(percent).padStart(3)}% ${speed} ${duration}`;
  }
}

function counters({ filesTransferred, listed }: Readonly<Statistics>, left: number, complete: boolean): string {
  const total = Object.values(listed).reduce((sum, count) => sum + count);
  return ` (xfr#${filesTransferred}, ${complete ? 'to' : 'ir'}-chk=${left}/${total})`;
}
