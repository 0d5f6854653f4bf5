// The transfer by which one connection carries a share of the files, into directories that are there already.
import type { ByteString } from '../../engine/core/bytes.ts';
import { type Entry, pathOf, Role } from '../../engine/core/entry.ts';
import { isDirectory } from '../../engine/core/mode.ts';
import { joinPath, lineOf } from '../../engine/core/path.ts';
import { withinModule } from '../../engine/options/location.ts';
import { type Changes, sourcesOf } from '../../engine/session/setup.ts';
import { derived, type Transfer } from '../../engine/session/transfer.ts';
import type { WantedFile } from '../../engine/transfer/connection/delegation.ts';
import type { SourceTree } from '../../engine/transfer/sender/source-tree.ts';

const WILDCARD = /[*?[]/;

/** All else has been decided and done by the first connection. */
const ONLY_THESE_FILES: Changes = {
  relative: true,
  impliedDirs: false,
  recursive: false,
  dirs: false,
  pruneEmptyDirs: false,
  cvsExclude: false,
  hardLinks: false,
  // What was in a file's way has been removed by now.
  existing: false,
  delete: undefined,
  deleteExcluded: false,
  force: false,
  maxDelete: undefined,
  detectRenames: false,
  filesFrom: undefined,
  missingArgs: 'error',
};

function forFiles(transfer: Transfer, changes?: Changes): Transfer {
  return { ...derived(transfer, { ...ONLY_THESE_FILES, ...changes }), rules: [], cvsRules: [], names: undefined };
}

/** Lists the very entries that the first connection has scanned. */
export function pushing(transfer: Transfer, files: readonly WantedFile[], tree: SourceTree): Transfer {
  const wanted = new Set(files.map(({ entry }) => entry));
  const parents = new Set([...new Set(files.map(({ entry }) => entry.parent))].flatMap(lineOf));
  const entries = (files[0]?.list.entries ?? []).flatMap((entry) => {
    if (wanted.has(entry)) return entry;
    return isDirectory(entry.mode) && parents.has(pathOf(entry)) ? { ...entry, role: Role.implied } : [];
  });
  const list = { start: 0, before: 0, entries, directory: undefined, directoryNumber: -1 };
  return { ...forFiles(transfer), lists: async () => ({ tree, finished: true, next: async () => list }) };
}

/** Names the files, which all lie below `base`. Only from protocol 31 can one be missing without an error. */
export function pulling(
  transfer: Transfer,
  files: readonly WantedFile[],
  base: ByteString,
  protocol: number,
): Transfer {
  const { remote } = transfer.route;
  const filesFrom = { path: '-', remote: false };
  // Outside a chroot, rsync 3.5.0's daemon can open listed files only from the top of its module.
  const prefix = remote?.daemon && base !== '' ? joinPath(base, './') : '';
  // Under --relative, a `~` is left for the shell to expand only ahead of a `/./`.
  const source = remote?.daemon ? `${remote.path.split('/', 1)[0]}/` : `${base || '.'}/./`;
  return {
    ...forFiles(transfer, { filesFrom, missingArgs: protocol < 31 ? 'error' : 'ignore' }),
    route: { ...transfer.route, sources: [source] },
    names: files.map(({ entry }) => prefix + pathOf(entry)),
  };
}

/** Gives the remote directory that an entry's path starts from, unless several sources could have given it. */
export function baseFinder({
  route: { remote, sources },
  names,
  end,
}: Transfer): (entry: Entry) => ByteString | undefined {
  const paths = remote?.daemon ? sources.map(withinModule) : sources;
  const bases = new Map<ByteString, Set<ByteString>>();
  for (const { base, parts } of sourcesOf(paths, names, end.settings.relative)) {
    const wild = parts.findIndex((part) => WILDCARD.test(part));
    const place = parts.slice(0, wild < 0 ? undefined : wild).join('/');
    bases.set(place, (bases.get(place) ?? new Set()).add(base));
  }
  return (entry) => {
    const [base, another] = new Set([...lineOf(pathOf(entry)), ''].flatMap((place) => [...(bases.get(place) ?? [])]));
    // A daemon is given the base as part of each name, where it would not be expanded.
    return another === undefined && !(remote?.daemon && WILDCARD.test(base ?? '')) ? base : undefined;
  };
}
