import type { ByteString } from '../../engine/core/bytes.ts';
import { Change } from '../../engine/core/changes.ts';
import { type Entry, pathOf } from '../../engine/core/entry.ts';
import type { EventSink, ItemEvent, NoticeKind, Statistics } from '../../engine/core/events.ts';
import { isRegular } from '../../engine/core/mode.ts';
import type { Context } from '../../engine/transfer/context.ts';

/** The other notices are the first connection's to give. */
const FILE_NOTICES: readonly NoticeKind[] = ['backed-up', 'source-removed'];

/** Makes the events and figures of many connections those of one transfer: each file is shown and counted once. */
export class CombinedReport {
  private readonly stages = new Map<ByteString, ItemEvent['stage']>();
  private readonly offsets = new Map<ByteString, number>();
  private readonly traffic = { bytesSent: 0, bytesReceived: 0 };
  private filesLeft = 0;
  private bytesLeft = 0;
  /** Of the files that have been started. */
  private bytesOwed = 0;

  constructor(private readonly context: Context) {}

  expect({ size }: Entry): void {
    this.filesLeft++;
    this.bytesLeft += size;
  }

  hasMet(entry: Entry): boolean {
    return this.stages.has(pathOf(entry));
  }

  readonly handle: EventSink = (event) => {
    const { emit } = this.context;
    if (event.type === 'item') this.item(event);
    else if (event.type === 'progress') this.progress(event.entry, event.offset, event.finished);
    else if (event.type === 'notice' && FILE_NOTICES.includes(event.kind)) emit(event);
    else if (['problem', 'peer-text', 'deleted'].includes(event.type)) emit(event);
  };

  progress(entry: Entry, reached: number, finished = false): void {
    const { statistics, settings, emit } = this.context;
    const path = pathOf(entry);
    if ((settings.info.progress === 0 && !settings.bar) || this.stages.get(path) !== 'starting') return;
    const before = this.offsets.get(path) ?? 0;
    const offset = Math.max(before, Math.min(reached, entry.size));
    this.offsets.set(path, offset);
    this.bytesLeft -= offset - before;
    this.bytesOwed -= offset - before;
    // Renderers take this file for the only unfinished one.
    const transferredSize = statistics.transferredSize - this.bytesOwed + entry.size - offset;
    emit({
      type: 'progress',
      entry,
      offset,
      size: entry.size,
      finished,
      bytesBefore: statistics.totalSize - this.bytesLeft - offset,
      entriesLeft: Math.max(0, this.filesLeft - 1),
      listComplete: true,
      statistics: { ...statistics, transferredSize },
    });
  }

  addTraffic(part: Readonly<Statistics>): void {
    for (const key of ['literalBytes', 'matchedBytes', 'matchedBlocks'] as const)
      this.context.statistics[key] += part[key];
    this.traffic.bytesSent += part.bytesSent;
    this.traffic.bytesReceived += part.bytesReceived;
  }

  /** Call last: the first connection sets its own count of bytes as it ends. */
  close(): void {
    this.context.statistics.bytesSent += this.traffic.bytesSent;
    this.context.statistics.bytesReceived += this.traffic.bytesReceived;
  }

  /** Notes an item that has been shown and counted already. */
  passOver({ entry, stage }: ItemEvent): void {
    this.stages.set(pathOf(entry), stage);
  }

  private item(event: ItemEvent): void {
    const { statistics, emit } = this.context;
    const { entry, stage, changes } = event;
    const path = pathOf(entry);
    const earlier = this.stages.get(path);
    if (!isRegular(entry.mode) || (earlier && !(earlier === 'starting' && stage === 'done'))) return;
    this.stages.set(path, stage);
    if (!earlier && changes & Change.created) statistics.created.file++;
    if (stage === 'starting') {
      statistics.filesTransferred++;
      statistics.transferredSize += entry.size;
      this.bytesOwed += entry.size;
    } else {
      this.filesLeft--;
      this.offsets.delete(path);
    }
    emit(event);
  }
}
