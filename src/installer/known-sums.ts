import { SyncError } from '../engine/core/errors.ts';
import { splitPath } from '../engine/core/path.ts';
import { bestEffort, failedWith } from '../engine/storage/error.ts';
import { hasSameStamp, isSettled } from '../engine/storage/stamp.ts';
import type { Directory, Stat } from '../engine/storage/storage.ts';
import type { Pace } from '../engine/transfer/pace.ts';
import { ContentReader } from './contents.ts';
import { InstallError } from './plan.ts';
import { readRecord, type State } from './state.ts';
import type { Place, Volumes } from './volumes.ts';

const RECORD = 'sums';
const VERSION = 1;

interface Sums {
  readonly version: typeof VERSION;
  /** Each is a stamp and a sum. They come in the order of the last run's questions, which is mostly this run's too. */
  readonly facts: readonly string[];
}

const stampedSumOf = ({ device, inode, ctime, mtime, size }: Stat, sum: string) =>
  `${device} ${inode} ${ctime} ${mtime} ${size} ${sum}`;

/** Says whether installed files have the sums that they should, reading only those that have changed since they last did. */
export class KnownSums {
  private readonly known: readonly string[];
  private index: Set<string> | undefined;
  private readonly confirmed: string[] = [];
  private isChanged = false;
  private readonly reader: ContentReader;

  constructor(
    state: Directory | undefined,
    private readonly volumes: Volumes,
    private readonly algorithm: string,
    pace: Pace,
  ) {
    this.reader = new ContentReader(pace);
    this.known = (state && loadStampedSums(state)) ?? [];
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
    const record: Sums = { version: VERSION, facts: this.confirmed };
    if (this.isChanged || this.confirmed.length !== this.known.length) bestEffort(() => state.write(RECORD, record));
  }

  private async read(place: Place, stat: Stat, sum: string): Promise<boolean> {
    const [parent, name] = splitPath(place.path);
    const directory = () => this.volumes.directory(place.volume, parent);
    const isSafeToKeep = isSettled(stat);
    try {
      if ((await this.reader.digest(directory().openFile(name), [this.algorithm])).sums[0] !== sum) return false;
      if (isSafeToKeep && hasSameStamp(stat, directory().stat(name)))
        this.isChanged = this.confirmed.push(stampedSumOf(stat, sum)) > 0;
      return true;
    } catch (error) {
      // What cannot be read can still be replaced.
      if (failedWith(error, 'EACCES')) return false;
      throw failedWith(error) ? new InstallError(place, error.description) : error;
    }
  }
}

/** Without them every file is read, with the same result. */
function loadStampedSums(state: Directory): readonly string[] | undefined {
  try {
    return readRecord<Sums>(state, RECORD, VERSION)?.facts;
  } catch (error) {
    if (failedWith(error) || error instanceof SyncError) return undefined;
    throw error;
  }
}
