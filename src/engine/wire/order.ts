import type { ByteString } from '../core/bytes.ts';
import { type Entry, pathOf } from '../core/entry.ts';
import { isDirectory } from '../core/mode.ts';
import { compare } from '../core/sorted.ts';

/**
 * Both ends number a list by sorting it, so they must sort alike. From protocol 29 the top comes first, then within
 * each directory its files, then its directories, each compared with a slash after its name and followed by what it
 * holds. Before that, whole paths are compared. Equal entries keep their order.
 * `rooted` entries were sent with a leading slash, and sort as if they still had it.
 */
export function sortEntries(entries: readonly Entry[], protocol: number, rooted?: ReadonlySet<Entry>): Entry[] {
  const shared = entries.every((entry) => entry.parent === entries[0]?.parent);
  if (shared && protocol >= 29 && !rooted?.size) return sortSiblings(entries);
  const keyOf = protocol < 29 ? pathOf : shared ? nameKey : pathKey;
  const root = protocol < 29 ? '/' : `${DIRECTORY_MARK}/`;
  const keyed = entries.map((entry) => ({ key: rooted?.has(entry) ? root + keyOf(entry) : keyOf(entry), entry }));
  keyed.sort((a, b) => compare(a.key, b.key));
  return keyed.map(({ entry }) => entry);
}

/** Files need no key, which in a huge directory would take as much memory as the entries. */
function sortSiblings(entries: readonly Entry[]): Entry[] {
  const [tops, files, directories]: [Entry[], Entry[], Entry[]] = [[], [], []];
  for (const entry of entries) (!isDirectory(entry.mode) ? files : entry.name === '.' ? tops : directories).push(entry);
  files.sort((a, b) => compare(a.name, b.name));
  directories.sort((a, b) => compare(`${a.name}/`, `${b.name}/`));
  return tops.concat(files, directories);
}

const FILE_MARK = '\x01';
const DIRECTORY_MARK = '\x02';

function nameKey({ name, mode }: Entry): ByteString {
  if (!isDirectory(mode)) return FILE_MARK + name;
  return name === '.' ? '' : `${DIRECTORY_MARK}${name}/`;
}

function pathKey(entry: Entry): ByteString {
  if (entry.parent === '') return nameKey(entry);
  return `${DIRECTORY_MARK}${entry.parent.replaceAll('/', `/${DIRECTORY_MARK}`)}/${nameKey(entry)}`;
}
