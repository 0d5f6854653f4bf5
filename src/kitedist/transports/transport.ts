import type { ByteString } from '../../engine/core/bytes.ts';
import { joinPath } from '../../engine/core/path.ts';
import type { Accounts } from '../../engine/storage/storage.ts';
import type { DistOptions } from '../dist-options.ts';
import type { SourceFile, SourceList } from '../source-list.ts';
import type { Shell } from './shell-text.ts';

/** A group, bound for one directory of one host. */
export interface Target {
  readonly list: SourceList;
  readonly directory: ByteString;
  readonly options: DistOptions;
  /** The files whose size and time prove nothing, so that their content is compared. */
  readonly doubted: readonly SourceFile[];
  /** The files whose attributes are compared and carried, and which kinds: `A` for ACLs, and `X` for the others. */
  readonly attributes: ReadonlyMap<SourceFile, string>;
  /** Names the owners and groups for this host, in place of our own database. */
  readonly accounts?: Accounts;
}

/** How a host's copy of one source differs. */
export interface Difference {
  readonly source: SourceFile;
  /** It is missing, or is of another type. */
  readonly isAbsent?: boolean | undefined;
  /** Its size or time, its bytes if they were compared, or a link's target. */
  readonly content?: boolean | undefined;
  readonly mode?: boolean | undefined;
  readonly owner?: boolean | undefined;
  readonly group?: boolean | undefined;
  /** Its ACLs or extended attributes. */
  readonly attributes?: boolean | undefined;
  /** Only under `younger`. */
  readonly isNewer?: boolean;
}

export interface Comparison {
  readonly differences: Difference[];
  /** Under `remove`: the paths that the source does not have. What is inside one may be listed too. */
  readonly extras: ByteString[];
}

/** How a host is reached. A failure that concerns one file is said, not thrown. */
export interface Transport extends Shell {
  readonly carriesAttributes: boolean;
  /** Changes nothing. */
  compare(target: Target): Promise<Comparison>;
  /** Sends these, and never in place of a directory that is not empty. Gives those that arrived. */
  apply(target: Target, differences: readonly Difference[]): Promise<Difference[]>;
  /** Both at once, where every difference is to be put right. */
  sync?(target: Target): Promise<Difference[]>;
  close(): Promise<void>;
}

export const absent = (source: SourceFile): Difference => ({ source, isAbsent: true });

export function remotePath(directory: ByteString, path: ByteString): ByteString {
  return path === '.' ? directory : joinPath(directory === '.' ? '' : directory, path);
}
