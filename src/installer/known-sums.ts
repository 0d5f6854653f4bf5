import { closing } from '../engine/core/closing.ts';
import { SyncError } from '../engine/core/errors.ts';
import { excepting } from '../engine/core/failures.ts';
import { bestEffort, eventuallyTolerating } from '../engine/storage/error.ts';
import { hasSameStamp, isSettled } from '../engine/storage/stamp.ts';
import type { Directory, Stat } from '../engine/storage/storage.ts';
import type { Pace } from '../engine/transfer/pace.ts';
import { readSums } from './contents.ts';
import { blaming } from './plan.ts';
import { readRecord, type State } from './state.ts';
import type { Place, Volumes } from './volumes.ts';

const RECORD = 'sums';

const stampedSumOf = ({ device, inode, ctime, mtime, size }: Stat, sum: string) =>
  `${device} ${inode} ${ctime} ${mtime} ${size} ${sum}`;

/** Says whether installed files have the sums that they should, reading only those that have changed since they last did. */
export class KnownSums {
  /** Each is a stamp and a sum. They come in the order of the last run's questions, which is mostly this run's too. */
  private readonly known: readonly string[];
  private index: Set<string> | undefined;
  private readonly confirmed: string[] = [];
  private isChanged = false;

  constructor(
    state: Directory | undefined,
    private readonly volumes: Volumes,
    private readonly algorithm: string,
    private readonly pace: Pace,
  ) {
    // Without them every file is read, with the same result.
    const load = () => state && bestEffort(() => readRecord<{ facts: string[] }>(state, RECORD));
    this.known = excepting(SyncError, load)?.facts ?? [];
  }

  /** Gives a promise only if the file has to be read. */
  matches(place: Place, stat: Stat, sum: string): true | Promise<boolean> {
    if (stat.lacksCtime) return this.read(place, stat, sum);
    const stamped = stampedSumOf(stat, sum);
    if (this.known[this.confirmed.length] !== stamped) {
      this.index ??= new Set(this.known);
      if (!this.index.has(stamped)) return this.read(place, stat, sum);
    }
    this.confirmed.push(stamped);
    return true;
  }

  /** It is only a cache, so a full disk is no failure. */
  save(state: State): void {
    const { confirmed: facts } = this;
    if (this.isChanged || facts.length !== this.known.length) bestEffort(() => state.write(RECORD, { facts }));
  }

  private read(place: Place, stat: Stat, sum: string): Promise<boolean> {
    const { volumes } = this;
    const isSafeToKeep = isSettled(stat);
    return blaming(place, async () => {
      const read = () => closing(volumes.openFile(place), (file) => readSums(file, [this.algorithm], this.pace));
      // What cannot be read can still be replaced.
      if ((await eventuallyTolerating(read, 'EACCES'))?.sums[0] !== sum) return false;
      if (isSafeToKeep && hasSameStamp(stat, volumes.stat(place)))
        this.isChanged = this.confirmed.push(stampedSumOf(stat, sum)) > 0;
      return true;
    });
  }
}
