import type { ByteString } from '../../core/bytes.ts';
import { type Entry, holderPath, Role, type Xattr } from '../../core/entry.ts';
import type { Eventually } from '../../storage/io.ts';
import { Basis, type ItemHeader } from '../../wire/items.ts';
import type { Context } from '../context.ts';
import type { FileList } from '../file-list.ts';
import type { Work } from '../jobs.ts';
import type { Existing } from './decide/decide.ts';

/** A directory of the destination that entries are landing in. */
export class PendingDirectory {
  /** Until it has been made and swept, when its state is not yet known. */
  ready: Promise<void> | undefined = undefined;
  /** Whether all that it holds in the source is coming, so that most of its names will be looked up. */
  isWhole = false;
  /** Its own entry, once that has been dealt with. */
  item: Item | undefined = undefined;
  /** The mode to return to, where it had to be made writable. */
  closingMode: number | undefined = undefined;
  /** What must end before its time can be set: its own list, its subdirectories and its files in flight. */
  holds = 1;

  constructor(
    /** From the destination's top, which is the empty path. */
    readonly path: ByteString,
    readonly parent: PendingDirectory | undefined,
    /** `fresh` was made by this run, `imagined` would have been but for --dry-run, `skipped` is to be left out. */
    public state: 'existing' | 'fresh' | 'imagined' | 'skipped',
  ) {}
}

/** A list whose items are not all settled. */
export class OpenList {
  holds = 1;
  /** What is to be done once its entries have been planned; undefined after that. */
  followUps: FollowUp[] | undefined = [];
  private names: Map<ByteString, Set<ByteString>> | undefined;

  constructor(readonly list: FileList) {}

  /** The names that it has in a directory. They are gathered only if something is to be deleted. */
  namesIn(directory: Entry): ReadonlySet<ByteString> {
    this.names ??= this.gather();
    const names = this.names.get(holderPath(directory)) ?? new Set();
    for (const name of this.list.unchanged?.names ?? []) names.add(name);
    return names;
  }

  private gather(): Map<ByteString, Set<ByteString>> {
    const byParent = new Map<ByteString, Set<ByteString>>();
    let [latest, names] = [undefined as ByteString | undefined, new Set<ByteString>()];
    for (const { parent, name, role } of this.list.entries) {
      if (parent !== latest) {
        latest = parent;
        names = byParent.get(parent) ?? new Set();
        byParent.set(parent, names);
      }
      if (!(role & Role.dropped)) names.add(name);
    }
    return byParent;
  }
}

export interface FollowUp {
  /** The index of the item that gave rise to it, which orders them as in a serial run. */
  readonly cause: number;
  readonly work: Work;
}

/** One entry on its way into the destination. */
export class Item implements ItemHeader {
  readonly list: FileList;
  existing: Existing | undefined = undefined;
  changes = 0;
  basis: number = Basis.destination;
  otherName: ByteString | undefined = undefined;
  /** Long values that were not here when it was compared, and those of them that its own request asks for. */
  missingXattrs: readonly Xattr[] | undefined = undefined;
  wantedXattrs: readonly Xattr[] | undefined = undefined;
  /** Under --detect-renames, the file that it seems to have been, which is then its basis. */
  formerPath: ByteString | undefined = undefined;
  /** The first attempt failed verification. */
  secondTry = false;
  /** It has arrived, and waits in the partial directory for --delay-updates. */
  parked = false;
  /** One of its attributes could not be set, so its source must stay. */
  isFlawed = false;

  constructor(
    /** The job that has it in hand, through which everything about it is reported. */
    public job: Context,
    readonly entry: Entry,
    readonly openList: OpenList,
    readonly index: number,
    readonly parent: PendingDirectory,
    /** Its name in `parent`, which is the entry's unless the user renames a single file. */
    readonly name: ByteString,
  ) {
    this.list = openList.list;
  }
}

/** Reports an attribute that could not be set. */
export function flaw(item: Item, message: ByteString, cause: unknown): void {
  item.job.fail(message, cause);
  item.isFlawed = true;
}

/** How a request ended. `corrupt` is a file that failed verification and may be tried again. */
export type Result = 'arrived' | 'corrupt' | 'failed';
export type Settle = (result: Result) => void;

/**
 * The sending end as the receiver sees it: a peer across a wire, or the source itself in a local copy. `fetch` and
 * `confirm` are called by many jobs at once, and the rest in the order of a serial run.
 */
export interface Supplier {
  /** The next list, if it is at hand. */
  takeList(): Eventually<FileList | undefined>;
  /** Whether every list has been taken. */
  readonly exhausted: boolean;
  /**
   * For a receiver with no job under way. Resolves once something may have changed: a list came, or a request was
   * settled. One that `needsAllLists` will release none until then.
   */
  wait(needsAllLists?: boolean): Promise<void>;
  /** Tells of an item that needs no file data. Given `settle`, calls it once the item's wanted xattrs are in. */
  announce(item: Item, settle?: Settle): void;
  /** Asks for a file's data, to be written through a `FileUpdate`. `settle` may be called at once, or much later. */
  fetch(item: Item, settle: Settle): Promise<void>;
  /** Where the source is read here: whether it can be. */
  canRead?(entry: Entry): Promise<boolean>;
  /** The item is safely in place, so its source may be removed. */
  confirm(item: Item): void;
  /** Nothing more will be said of the oldest list. */
  releaseList(): void;
  /** Resolves when more may be announced; undefined when that is now. */
  backPressure(): Promise<void> | undefined;
  /** No more files will be fetched. Resolves when the sender has reported every error it had. */
  endRequests(): Promise<void>;
}
