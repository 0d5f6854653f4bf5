import type { ByteString } from '../engine/core/bytes.ts';
import { didYouMean } from '../engine/core/distance.ts';

/** Each option of -o, with its old letter if it has one. */
export const DIST_OPTIONS = {
  allowempty: ['', 'let a source with no files replace a release that has some'],
  atomic: ['', 'stage a directory on every host, then switch a symlink to it'],
  chknfs: ['N', 'leave alone what is on NFS'],
  chkreadonly: ['O', 'leave alone what is on a read-only file system'],
  chksym: ['', 'leave a symlink where the source has none'],
  compare: ['b', 'compare every file by its content, not by size and time'],
  defgroup: ['', 'use a default for a group that the host does not know'],
  defowner: ['', 'use a default for an owner that the host does not know'],
  follow: ['h', 'send what symlinks point to'],
  history: ['', 'with savetargets, keep every replaced file, as NAME;001 and so on'],
  ignlnks: ['i', 'do not warn of hard links that are not sent'],
  nochkgroup: ['', "set a file's group only when it is updated"],
  nochkmode: ['', "set a file's mode only when it is updated"],
  nochkowner: ['', "set a file's owner only when it is updated"],
  nodescend: ['r', 'send directories without what is in them'],
  noexec: ['x', 'leave out fixed-address executables'],
  numchkgroup: ['', 'match groups by number'],
  numchkowner: ['', 'match owners by number'],
  quiet: ['q', 'do not name the files that are updated, nor the commands that are run'],
  remove: ['R', 'remove what the source does not have'],
  savetargets: ['s', 'keep each replaced file as NAME.OLD'],
  sparse: ['', 'leave holes in place of zeros'],
  updateperm: ['', 'run no special for a file whose content stays'],
  verify: ['v', 'show what is out of date, and change nothing'],
  whole: ['w', "put each source's whole path under the destination"],
  younger: ['y', 'leave alone files that are newer on the host'],
} as const;

export type DistOption = keyof typeof DIST_OPTIONS;
export type DistOptions = ReadonlySet<DistOption>;

export const DIST_OPTION_NAMES = Object.keys(DIST_OPTIONS) as DistOption[];

/** Reads what follows `-o`, in which `noNAME` cancels an earlier NAME. Throws on a name that is not known. */
export function parseDistOptions(text: ByteString): DistOption[] {
  const chosen = new Set<DistOption>();
  const find = (word: string) => DIST_OPTION_NAMES.find((name) => name === word);
  for (const word of text.toLowerCase().match(/[^,]+/g) ?? []) {
    const [option, cancelled] = [find(word), find(word.replace(/^no/, ''))];
    if (option) chosen.add(option);
    else if (cancelled) chosen.delete(cancelled);
    else throw new Error(`Dist option "${word}" is not valid${didYouMean(word, DIST_OPTION_NAMES)}`);
  }
  return [...chosen];
}
