import type { ByteString } from '../../core/bytes.ts';
import type { Entry, Xattr } from '../../core/entry.ts';
import { Basis, type ItemHeader } from '../../wire/items.ts';
import type { FileList } from '../file-list.ts';
import type { Existing } from './decide/decide.ts';

/** A directory of the destination that entries are landing in. */
export interface PendingDirectory {
  /** From the destination's top, which is the empty path. */
  readonly path: ByteString;
  readonly parent: PendingDirectory | undefined;
  /** `fresh` was made by this run, `imagined` would have been but for --dry-run, `skipped` is to be left out. */
  state: 'existing' | 'fresh' | 'imagined' | 'skipped';
  /** Its own entry, once that has been dealt with. */
  item: Item | undefined;
  /** The mode to return to, where it had to be made writable. */
  closingMode: number | undefined;
  /** What must end before its time can be set: its own list, its subdirectories and its files in flight. */
  holds: number;
}

/** A list whose items are not all settled. */
export interface OpenList {
  readonly list: FileList;
  holds: number;
}

/** One entry on its way into the destination. */
export interface Item extends ItemHeader {
  readonly entry: Entry;
  readonly list: FileList;
  readonly openList: OpenList;
  readonly index: number;
  readonly parent: PendingDirectory;
  /** Its name in `parent`, which is the entry's unless the user renames a single file. */
  readonly name: ByteString;
  existing: Existing | undefined;
  changes: number;
  basis: number;
  otherName: ByteString | undefined;
  /** Long values that the sender must be asked for. */
  wantedXattrs: readonly Xattr[] | undefined;
  /** Under --detect-renames, the file that it seems to have been, which is then its basis. */
  formerPath: ByteString | undefined;
  /** The first attempt failed verification. */
  secondTry: boolean;
  /** It has arrived, and waits in the partial directory for --delay-updates. */
  parked: boolean;
}

export function createItem(
  entry: Entry,
  openList: OpenList,
  index: number,
  parent: PendingDirectory,
  name: ByteString,
): Item {
  return {
    entry,
    list: openList.list,
    openList,
    index,
    parent,
    name,
    existing: undefined,
    changes: 0,
    basis: Basis.destination,
    otherName: undefined,
    wantedXattrs: undefined,
    formerPath: undefined,
    secondTry: false,
    parked: false,
  };
}

/** How a request ended. `corrupt` is a file that failed verification and may be tried again. */
export type Result = 'arrived' | 'corrupt' | 'failed';
export type Settle = (result: Result) => void;

/** The sending end as the receiver sees it: a peer across a wire, or the source itself in a local copy. */
export interface Supplier {
  /** The next list, if it is at openList. */
  takeList(): FileList | undefined;
  /** Whether every list has been taken. */
  readonly exhausted: boolean;
  /** Resolves once something may have changed: a list came, or a request was settled. */
  wait(): Promise<void>;
  /** Tells of an item that needs no file data. Given `settle`, calls it once the item's wanted xattrs are in. */
  announce(item: Item, settle?: Settle): void;
  /** Asks for a file's data, to be written through a `FileUpdate`. `settle` may be called at once, or much later. */
  fetch(item: Item, settle: Settle): Promise<void>;
  /** The item is safely in place, so its source may be removed. */
  confirm(item: Item): void;
  /** Nothing more will be said of the oldest list. */
  releaseList(): void;
  /** Resolves when more may be announced; undefined when that is now. */
  backPressure(): Promise<void> | undefined;
  /** No more files will be fetched. Resolves when the sender has reported every error it had. */
  endRequests(): Promise<void>;
}

/** Told how many of a helper's files it has dealt with. The rest are to be planned `inTurn`, which keeps their events in order. */
export type Leftovers = (done: number, inTurn: (work: () => Promise<void>) => Promise<void>) => void;

/** Shares the planning of files with the receiver. */
export interface Helper {
  /** Gives how many entries it takes, from that of `first`, which is at `position` in its list. */
  take(first: Item, position: number, leftovers: Leftovers): number;
  /** Resolves when it has no work left, and its errors are known. */
  catchUp(): Promise<void>;
}
