// The two points at which --streams has other connections carry a connection's file data.
import type { ByteString } from '../../core/bytes.ts';
import type { Entry, Stat, Xattr } from '../../core/entry.ts';
import type { Location } from '../../storage/resolver.ts';
import type { File } from '../../storage/storage.ts';
import type { ItemHeader } from '../../wire/items.ts';
import type { ReportedItem } from '../item-report.ts';
import type { SourceTree } from '../sender/source-tree.ts';

/** A file whose data the receiver wants. Its own members are known only at the receiver. */
export interface WantedFile extends ReportedItem, ItemHeader {
  readonly existing?: Stat | undefined;
  readonly formerPath?: ByteString | undefined;
  readonly wantedXattrs?: readonly Xattr[] | undefined;
}

/** Takes whole files. The transfer passes over them, and does not end its requests before `finish` resolves. */
export interface Delegate {
  take(file: WantedFile): boolean;
  /** No more files will be wanted. It may be told so more than once. A sender gives its tree. */
  finish(tree?: SourceTree): Promise<void>;
}

/** Fills the temporary file of one that has no basis. Both ends then only sum it, and it lands as any other. */
export interface Splitter {
  /** Gives how many bytes the receiver now has. */
  send(entry: Entry, file: File): Promise<number>;
  /** Gives the temporary file opened for reading, if it has been filled. */
  receive(entry: Entry, temporary: (Location & { readonly file: File }) | undefined): Promise<File | undefined>;
}
