import type { ByteString } from '../../../core/bytes.ts';
import type { Entry } from '../../../core/entry.ts';
import { groupBy } from '../../../core/group-by.ts';
import { isRegular } from '../../../core/mode.ts';
import { bestEffort } from '../../../storage/error.ts';
import type { Directory, Stat } from '../../../storage/storage.ts';
import { hasSameTime } from './decide.ts';
import { SimilarNames } from './similar-names.ts';

/** A file that --fuzzy may use as a basis. */
export interface Candidate {
  readonly name: ByteString;
  readonly stat: Stat;
  /** 0 for the destination, then the alternate directories from 1. */
  readonly source: number;
}

export function candidatesIn(directory: Directory | undefined, source: number): Candidate[] {
  const names = bestEffort(() => directory?.list().sort()) ?? [];
  return names.flatMap((name) => {
    const stat = bestEffort(() => directory?.stat(name));
    return stat && isRegular(stat.mode) && stat.size > 0 ? [{ name, stat, source }] : [];
  });
}

/** The candidates of one directory, kept so that a search looks at only a few. */
export class FuzzyBases {
  private readonly bySizeAndPeriod: Map<string, Candidate[]>;
  private readonly names: SimilarNames<Candidate>;

  constructor(
    candidates: readonly Candidate[],
    private readonly modifyWindow: number,
  ) {
    this.names = new SimilarNames(candidates);
    this.bySizeAndPeriod = groupBy(candidates, ({ stat }) => this.keyOf(stat, 0));
  }

  /** A file of the same size and time, or failing that the one with the most similar name. */
  find(entry: Entry): Candidate | undefined {
    const isTwin = ({ stat }: Candidate) => stat.size === entry.size && hasSameTime(entry, stat, this.modifyWindow);
    const similar = this.names.ranked(entry.name);
    let twin = similar.find(isTwin);
    for (const step of [0, -1, 1]) twin ??= this.bySizeAndPeriod.get(this.keyOf(entry, step))?.find(isTwin);
    return twin ?? similar[0];
  }

  /** Two times that count as equal are in one period, or in neighbouring ones. */
  private keyOf({ size, mtime }: { size: number; mtime: number }, step: number): string {
    return `${size} ${Math.floor(mtime / Math.max(1, this.modifyWindow)) + step}`;
  }
}
